/* Runs amplitude tables. No process changes it: a model's vertices are in kernels.c. */
#include "vectors.h"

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

__attribute__((noinline)) static void make_amplitudes(const table *t, int helicity, const V *pool, V *values) {
    const amplitude *a = t->amplitude + (int64_t)helicity * t->n.amplitudes;
    for (const amplitude *end = a + t->n.amplitudes; a < end; a++) {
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

/* Returns the real part of conj(left) . colour . right. Two rows at a time share the loads of `right`. */
__attribute__((noinline)) static V colour_sum(const table *t, const real *colour, const V *left, const V *right) {
    V total = {0};
    for (int i = 0; i < t->n.colours; i += 2) {
        int both = i + 1 < t->n.colours;
        const real *first = colour + i * (i + 1) / 2, *second = both ? first + i + 1 : first;
        V r0 = {0}, i0 = {0}, r1 = {0}, i1 = {0};
        for (int j = 0; j <= i; j++) {
            r0 += first[j] * right[2 * j], i0 += first[j] * right[2 * j + 1];
            r1 += second[j] * right[2 * j], i1 += second[j] * right[2 * j + 1];
        }
        total += r0 * left[2 * i] + i0 * left[2 * i + 1];
        if (!both) break;
        r1 += second[i + 1] * right[2 * i + 2], i1 += second[i + 1] * right[2 * i + 3];
        total += r1 * left[2 * i + 2] + i1 * left[2 * i + 3];
    }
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
    for (const int32_t *c = t->call; c < t->call + (int64_t)n.calls * n.width; c += n.width)
        OF_ENGINE(ENGINE, _kernels)[c[0]](pool, c + 1);
    for (int k = 0; k < n.diagrams + n.colours; k++) diagrams[k] = splat(0);
    for (int h = 0; h < n.helicities; h++) {
        V total = {0};
        if (t->used[h]) {
            make_amplitudes(t, h, pool, values);
            if (t->seen) note_components(t, h, pool, values);
            make_sums(t, factors, values);
            for (const int32_t *s = t->square; s < t->square + 2 * n.squares; s += 2) {
                const V *x = values + 2 * s[1];
                diagrams[s[0]] += x[0] * x[0] + x[1] * x[1];
            }
            for (const int32_t *p = t->pair; p < t->pair + 2 * n.pairs; p += 2) {
                const V *a = flows + 2 * p[0] * n.colours, *b = flows + 2 * p[1] * n.colours;
                total += colour_sum(t, colour, a, b);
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
