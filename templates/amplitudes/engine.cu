/* Runs amplitude tables on a GPU. fortran_bridge/gpu puts the type `real` before this text, and the
 * vertices of kernels.h in the place of the include below.
 *
 * A block has a tile of 32 points along x, which never interact, and shares the work along y. No sum
 * depends on the batch, so a point has the same bits in any. Loops over a level run backwards, so
 * that a test on a CPU shows a result which is read too early. */
typedef real V;
typedef int int32_t;
enum { TILE = 32, MOMENTUM = 4 };
enum { MN_SUM = 1, MN_TERMS = 2, MN_WEIGHTS = 4 };

/* The numbers of one point. Those of a tile lie side by side, so that a warp reads one line. */
struct Pool {
    real *first;
    real &operator[](long k) const { return first[k * TILE]; }
    Pool operator+(long k) const { return {first + k * TILE}; }
};
typedef void (*kernel)(Pool pool, const int32_t *at);

inline V splat(real x) { return x; }
inline V choose(V mask, V yes, V no) { return mask != 0 ? yes : no; }
inline V magnitude(V x) { return fabs(x); }
inline V root(V x) { return sqrt(x); }

#include "kernels.h"

/* A table of table.h as fortran_bridge/gpu/plan.py lays it out, with only the `used` helicities.
 * A point has its pool, and then for each of these `values`: the `stored` amplitudes and the sums,
 * the shares of the rows of the colour matrix, and their total. Lone amplitudes are not stored. */
struct Table {
    long helicities, used, inputs, pool, values, width, amplitudes, stored, sums, levels;
    long diagrams, colours, orders, pairs;
    const int *call;         /* (calls, width), sorted by level */
    const int *place;        /* (helicities,) among the used ones, or -1 */
    const int *dot;          /* (used, amplitudes, 4): current, leg, components and number */
    const int *level_start;  /* (levels + 1,) in `sum` */
    const int *sum;          /* (sums, 3), sorted by level: the first term, the end, and the number */
    const int *term;         /* (terms,) */
    const int *square_start; /* (diagrams + 1,) in `square` */
    const int *square;       /* (squares,) a value, or ~k for the lone amplitude k */
    const int *pair;         /* (pairs, 2) */
    const real *factor, *colour;
};

inline long point_number() { return (long)blockIdx.y * TILE + threadIdx.x; }
inline long row_number() { return (long)blockIdx.x * blockDim.y + threadIdx.y; }

inline Pool point_in(real *work, const Table &t) {
    return {work + blockIdx.y * (t.pool + t.used * t.values) * TILE + threadIdx.x};
}

inline Pool flows_in(Pool values, const Table &t, int order) {
    return values + 2 * (t.stored + t.sums - (t.orders - order) * t.colours);
}

/* One row for each input. Idle lanes repeat the last point. */
extern "C" __global__ void load(const Table *table, real *work, const double *inputs, long n) {
    const long k = row_number(), point = point_number() < n ? point_number() : n - 1;
    if (k < table->inputs) point_in(work, *table)[k] = (real)inputs[point * table->inputs + k];
}

/* One row for each call of a level. */
extern "C" __global__ void currents(const Table *table, real *work, long first, long end) {
    const long row = end - 1 - row_number();
    if (row < first) return;
    const int *call = table->call + row * table->width;
    KERNELS[call[0]](point_in(work, *table), call + 1);
}

struct Complex {
    real re, im;
};

inline Complex amplitude(const int *dot, Pool pool) {
    const Pool current = pool + dot[0], leg = pool + dot[1];
    const int components = dot[2];
    Complex total = {0, 0};
#pragma unroll 4
    for (int k = 0; k < 2 * components; k += 2) {
        total.re += current[k] * leg[k] - current[k + 1] * leg[k + 1];
        total.im += current[k] * leg[k + 1] + current[k + 1] * leg[k];
    }
    return total;
}

inline void make_sum(const int *sum, const Table &t, Pool values) {
    real re = 0, im = 0;
#pragma unroll 2
    for (int k = sum[0]; k < sum[1]; k++) {
        re += t.factor[2 * k] * values[t.term[k]];
        im += t.factor[2 * k + 1] * values[t.term[k] ^ 1];
    }
    values[2 * (t.stored + sum[2])] = re;
    values[2 * (t.stored + sum[2]) + 1] = im;
}

/* Returns what row i of the colour matrix's triangle adds to |M|^2. */
inline real colour_row(int i, const Table &t, Pool values) {
    const real *colour = t.colour + i * (i + 1) / 2;
    real total = 0;
    for (int p = 0; p < t.pairs; p++) {
        const Pool left = flows_in(values, t, t.pair[2 * p]), right = flows_in(values, t, t.pair[2 * p + 1]);
        real re = 0, im = 0;
#pragma unroll 4
        for (int j = 0; j <= i; j++) {
            re += colour[j] * right[2 * j];
            im += colour[j] * right[2 * j + 1];
        }
        total += re * left[2 * i] + im * left[2 * i + 1];
    }
    return total;
}

/* One block for each used helicity. */
extern "C" __global__ void helicities(const Table *table, real *work) {
    const Table t = *table;
    const Pool pool = point_in(work, t), values = pool + t.pool + blockIdx.x * t.values;
    const Pool rows = values + 2 * (t.stored + t.sums);
    const int row = threadIdx.y, step = blockDim.y;
    for (int a = row; a < t.stored; a += step) {
        const int *dot = t.dot + 4 * (blockIdx.x * t.amplitudes + a);
        const Complex x = amplitude(dot, pool);
        values[2 * dot[3]] = x.re;
        values[2 * dot[3] + 1] = x.im;
    }
    for (int level = 0; level < t.levels; level++) {
        __syncthreads();
        for (int s = t.level_start[level + 1] - 1 - row; s >= t.level_start[level]; s -= step) make_sum(t.sum + 3 * s, t, values);
    }
    __syncthreads();
    for (int i = row; i < t.colours; i += step) rows[i] = colour_row(i, t, values);
    __syncthreads();
    if (row) return;
    real total = 0;
    for (int i = 0; i < t.colours; i++) total += rows[i];
    values[t.values - 1] = total;
}

/* Returns the share of used helicity h in weight k: first come the diagrams, and then the flows. */
inline real weight(long k, long h, const Table &t, Pool pool) {
    const Pool values = pool + t.pool + h * t.values;
    real total = 0;
    if (k < t.diagrams) {
        for (int s = t.square_start[k]; s < t.square_start[k + 1]; s++) {
            const int at = t.square[s];
            const Complex x = at < 0 ? amplitude(t.dot + 4 * (h * t.amplitudes + ~at), pool)
                                     : Complex{values[2 * at], values[2 * at + 1]};
            total += x.re * x.re + x.im * x.im;
        }
        return total;
    }
    for (int p = 0; p < t.pairs; p++) {
        const Pool a = flows_in(values, t, t.pair[2 * p]) + 2 * (k - t.diagrams);
        const Pool b = flows_in(values, t, t.pair[2 * p + 1]) + 2 * (k - t.diagrams);
        total += fabs(a[0] * b[0] + a[1] * b[1]);
    }
    return total;
}

/* One row for each of the `width` results that mn_amplitudes_run gives for a point. */
extern "C" __global__ void gather(const Table *table, real *work, double *out, long n, long width, long wanted) {
    const Table t = *table;
    const long column = row_number(), first_term = wanted & MN_SUM ? 1 : 0;
    const long first_weight = first_term + (wanted & MN_TERMS ? t.helicities : 0);
    if (column >= width || point_number() >= n) return;
    const Pool pool = point_in(work, t), totals = pool + (t.pool + t.values - 1);
    double result = 0;
    if (column < first_term) {
        for (long h = 0; h < t.used; h++) result += totals[h * t.values];
    } else if (column < first_weight) {
        const int h = t.place[column - first_term];
        if (h >= 0) result = totals[h * t.values];
    } else {
        real total = 0;
#pragma unroll 4
        for (long h = 0; h < t.used; h++) total += weight(column - first_weight, h, t, pool);
        result = total;
    }
    out[point_number() * width + column] = result;
}
