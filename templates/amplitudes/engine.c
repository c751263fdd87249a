/* Runs amplitude tables. No process changes it: a model's vertices are in kernels.c. */
#include "vectors.h"

#define UNROLLED _Pragma("GCC unroll 8")
/* The sums of so many rows of the colour matrix fit into sixteen registers. */
enum { MOST_ROWS = 6 };
/* The pool is fetched so many vectors before a call writes there. */
enum { AHEAD = 64 };

INLINE void store(double *to, V x) {
    for (int i = 0; i < LANES; i++) to[i] = x[i];
}

INLINE void dot(const V *a, const V *b, int components, V *result) {
    V rr = {0}, ii = {0}, ri = {0}, ir = {0};
#pragma GCC unroll 4
    for (int k = 0; k < 2 * components; k += 2) {
        rr += a[k] * b[k], ii += a[k + 1] * b[k + 1];
        ri += a[k] * b[k + 1], ir += a[k + 1] * b[k];
    }
    result[0] = rr - ii, result[1] = ri + ir;
}

INLINE int any(V x) {
    const bits differs = (bits)(x != 0);
    int32_t found = 0;
    for (unsigned i = 0; i < sizeof x / sizeof found; i++) found |= differs[i];
    return found != 0;
}

__attribute__((noinline)) static void note_components(const table *t, int helicity, const V *pool, const V *values) {
    const int64_t start = (int64_t)helicity * t->n.amplitudes;
    for (int n = 0; n < t->n.amplitudes; n++) {
        const amplitude *a = t->amplitude + start + n;
        const V *current = pool + a->current, *leg = pool + a->leg + MOMENTUM;
        if (!any(magnitude(values[2 * n]) + magnitude(values[2 * n + 1]))) continue;
        for (int k = 0; k < a->components; k++, current += 2, leg += 2) {
            V size = (magnitude(current[0]) + magnitude(current[1])) * (magnitude(leg[0]) + magnitude(leg[1]));
            t->seen[start + n] |= any(size) << k;
        }
    }
}

__attribute__((noinline)) static void make_amplitudes(const amplitude *a, int count, const V *pool, V *values) {
    for (const amplitude *end = a + count; a < end; a++) {
        const V *current = pool + a->current + 2 * a->first, *leg = pool + a->leg + MOMENTUM + 2 * a->first;
        V *value = values + 2 * a->number;
        if (a->components == 4)
            dot(current, leg, 4, value);
        else if (a->components == 2)
            dot(current, leg, 2, value);
        else
            dot(current, leg, a->components, value);
    }
}

/* The legs of a bundle are the rows of a matrix A, and the squares of its amplitudes add up to
 * |A J|^2. Gram and Schmidt's method gives A = Q U, with orthogonal columns in Q and ones on the
 * diagonal of the triangle U. Then |A J|^2 = sum_k |Q_k|^2 |(U J)_k|^2, however many legs there are.
 * The plainer J* (A* A) J would square the rounding error, and could come out negative.
 *   norm: (size,) for |Q_k|^2.   upper: (size, size, 2) for U. */
INLINE void factorise(const bundle *b, const V *pool, int size, V norm[size], V upper[size][size][2]) {
    V column[size][MOST_LEGS][2];
    for (int l = 0; l < b->legs; l++)
        UNROLLED for (int k = 0; k < 2 * size; k++) column[k / 2][l][k % 2] = pool[b->leg[l] + k];
    UNROLLED for (int k = 0; k < size; k++) {
        V(*q)[2] = column[k], total = {0};
        for (int l = 0; l < b->legs; l++) total += q[l][0] * q[l][0] + q[l][1] * q[l][1];
        const V inverse = choose((V)(total > 0), 1 / total, splat(0));
        norm[k] = total;
        UNROLLED for (int m = k + 1; m < size; m++) {
            V(*a)[2] = column[m], re = {0}, im = {0};
            for (int l = 0; l < b->legs; l++) {
                re += q[l][0] * a[l][0] + q[l][1] * a[l][1];
                im += q[l][0] * a[l][1] - q[l][1] * a[l][0];
            }
            upper[k][m][0] = re *= inverse;
            upper[k][m][1] = im *= inverse;
            for (int l = 0; l < b->legs; l++) {
                a[l][0] = a[l][0] - re * q[l][0] + im * q[l][1];
                a[l][1] = a[l][1] - re * q[l][1] - im * q[l][0];
            }
        }
    }
}

/* Adds the squares of the bundles that have the legs of the first, and returns the next. */
INLINE const bundle *add_squares(const bundle *b, const bundle *end, const V *pool, int size, V *diagrams) {
    V norm[size], upper[size][size][2];
    factorise(b, pool, size, norm, upper);
    do {
        const V *current = pool + b->current;
        V real_parts = {0}, imaginary_parts = {0};
        UNROLLED for (int k = 0; k < size; k++) {
            V re = current[2 * k], im = current[2 * k + 1];
            UNROLLED for (int m = k + 1; m < size; m++) {
                re = re + upper[k][m][0] * current[2 * m] - upper[k][m][1] * current[2 * m + 1];
                im = im + upper[k][m][0] * current[2 * m + 1] + upper[k][m][1] * current[2 * m];
            }
            real_parts += norm[k] * re * re, imaginary_parts += norm[k] * im * im;
        }
        diagrams[b->diagram] += real_parts + imaginary_parts;
    } while (++b < end && !b->has_new_legs);
    return b;
}

__attribute__((noinline)) static void add_lone_squares(const table *t, const V *pool, V *diagrams) {
    for (const bundle *b = t->bundle, *end = b + t->bundles; b < end;) {
        if (b->components == 4)
            b = add_squares(b, end, pool, 4, diagrams);
        else if (b->components == 2)
            b = add_squares(b, end, pool, 2, diagrams);
        else
            b = add_squares(b, end, pool, b->components, diagrams);
    }
}

/* Takes two terms at a time, which is all that most of MG5's shared sums have. */
__attribute__((noinline)) static void make_sums(const table *t, const real *factor, V *values) {
    const int32_t *term = t->term, *length = t->length, *last = length + t->n.sums;
    for (V *sum = values + 2 * t->n.amplitudes; length < last; length++, sum += 2) {
        const int32_t *end = term + *length;
        V re = {0}, im = {0};
        if (*length & 1) {
            re = factor[0] * values[*term], im = factor[1] * values[*term ^ 1];
            term++, factor += 2;
        }
        for (; term < end; term += 2, factor += 4) {
            re += factor[0] * values[term[0]] + factor[2] * values[term[1]];
            im += factor[1] * values[term[0] ^ 1] + factor[3] * values[term[1] ^ 1];
        }
        sum[0] = re, sum[1] = im;
    }
}

/* Returns what some rows, from the first, add to the colour sum. They share the loads of `right`. */
INLINE V colour_rows(const real *colour, int first, int rows, const V *left, const V *right) {
    const real *row[MOST_ROWS];
    V re[MOST_ROWS], im[MOST_ROWS], total = {0};
    UNROLLED for (int k = 0; k < rows; k++) {
        row[k] = colour + (first + k) * (first + k + 1) / 2;
        re[k] = im[k] = splat(0);
    }
    for (int j = 0; j <= first; j++) {
        const V x = right[2 * j], y = right[2 * j + 1];
        UNROLLED for (int k = 0; k < rows; k++) re[k] += row[k][j] * x, im[k] += row[k][j] * y;
    }
    UNROLLED for (int k = 0; k < rows; k++) {
        UNROLLED for (int j = 1; j <= k; j++) {
            re[k] += row[k][first + j] * right[2 * (first + j)];
            im[k] += row[k][first + j] * right[2 * (first + j) + 1];
        }
        total += re[k] * left[2 * (first + k)] + im[k] * left[2 * (first + k) + 1];
    }
    return total;
}

/* Returns the real part of conj(left) . colour . right. */
__attribute__((noinline)) static V colour_sum(int colours, const real *colour, const V *left, const V *right) {
    V total = {0};
    int i = 0;
    for (; i + MOST_ROWS <= colours; i += MOST_ROWS) total += colour_rows(colour, i, MOST_ROWS, left, right);
    for (; i < colours; i++) total += colour_rows(colour, i, 1, left, right);
    return total;
}

static void run(const table *t, const double *inputs, void *memory, double *results) {
    const table_counts n = t->n;
    V *values = memory, *diagrams = values + 2 * (n.amplitudes + n.sums);
    V *weights = diagrams + n.diagrams, *pool = weights + n.colours;
    const V *flows = diagrams - 2 * n.orders * n.colours;
    real *factors = (real *)(pool + n.pool), *colour = factors + 2 * n.terms;
    for (int k = 0; k < 2 * n.terms; k++) factors[k] = (real)t->factor[k];
    for (int k = 0; k < n.colours * (n.colours + 1) / 2; k++) colour[k] = (real)t->colour[k];
    for (int k = 0; k < n.inputs; k++)
        for (int i = 0; i < LANES; i++) pool[k][i] = (real)inputs[i * n.inputs + k];
    for (const int32_t *c = t->call; c < t->call + (int64_t)n.calls * n.width; c += n.width) {
        /* Results follow one another in the pool, which outgrows the caches in a merged table. */
        if (n.lone) UNROLLED for (int k = 0; k < 8; k++) __builtin_prefetch(pool + c[1] + AHEAD + k, 1);
        OF_ENGINE(ENGINE, _kernels)[c[0]](pool, c + 1);
    }
    for (int k = 0; k < n.diagrams + n.colours; k++) diagrams[k] = splat(0);
    add_lone_squares(t, pool, diagrams);
    for (int h = 0; h < n.helicities; h++) {
        V total = {0};
        if (t->used[h]) {
            make_amplitudes(t->amplitude + (int64_t)h * n.amplitudes, n.amplitudes - (t->seen ? 0 : n.lone), pool, values);
            if (t->seen) note_components(t, h, pool, values);
            make_sums(t, factors, values);
            if (t->flows)
                for (int k = 0; k < 2 * n.colours; k++) store(t->flows + (2 * h * n.colours + k) * LANES, flows[k]);
            for (const int32_t *s = t->square; s < t->square + 2 * (n.squares - n.lone); s += 2) {
                const V *x = values + 2 * s[1];
                diagrams[s[0]] += x[0] * x[0] + x[1] * x[1];
            }
            for (const int32_t *p = t->pair; p < t->pair + 2 * n.pairs; p += 2) {
                const V *a = flows + 2 * p[0] * n.colours, *b = flows + 2 * p[1] * n.colours;
                total += colour_sum(n.colours, colour, a, b);
                for (int k = 0; k < n.colours; k++)
                    weights[k] += magnitude(a[2 * k] * b[2 * k] + a[2 * k + 1] * b[2 * k + 1]);
            }
        }
        store(results + h * LANES, total);
    }
    for (int k = 0; k < n.diagrams + n.colours; k++)
        store(results + (n.helicities + k) * LANES, diagrams[k]);
}

extern const kernel_facts OF_ENGINE(ENGINE, _facts);
const engine ENGINE = {LANES, run, &OF_ENGINE(ENGINE, _facts)};
