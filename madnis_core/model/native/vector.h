/* Arithmetic on WIDTH floats at a time. A row holds one quantity for a tile of 16 points. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define TILE 16
#define PER_ROW (TILE / WIDTH)
#define INLINE static inline __attribute__((always_inline))

/* With `may_alias` or a smaller alignment here, GCC copies and spills the sums of a product. */
typedef float vec __attribute__((vector_size(4 * WIDTH)));
typedef int32_t mask __attribute__((vector_size(4 * WIDTH)));
typedef uint32_t bits __attribute__((vector_size(4 * WIDTH)));
typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
typedef union {
    vec v[PER_ROW];
    float f[TILE];
} row;

INLINE int padded(int n) { return (n + TILE - 1) / TILE * TILE; }
INLINE vec all(float x) { return x - (vec){0}; }
INLINE vec pick(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec only(mask m, vec x) { return (vec)(m & (mask)x); }

/* For memory that is not ours, and so may not be aligned. */
INLINE vec load(const float *from) {
    vec x;
    memcpy(&x, from, sizeof x);
    return x;
}

INLINE void store(float *to, vec x) { memcpy(to, &x, sizeof x); }

#ifdef MAXIMUM
INLINE vec larger(vec a, vec b) { return MAXIMUM(a, b); }
INLINE vec smaller(vec a, vec b) { return MINIMUM(a, b); }
INLINE vec root(vec x) { return ROOT(x); }
#else
INLINE vec larger(vec a, vec b) { return pick(a > b, a, b); }
INLINE vec smaller(vec a, vec b) { return pick(a < b, a, b); }
INLINE vec root(vec x) {
    for (int i = 0; i < WIDTH; i++) x[i] = sqrtf(x[i]);
    return x;
}
#endif

INLINE vec clamp(vec x, float low, float high) { return smaller(all(high), larger(all(low), x)); }

/* For |x| < 87: 2^n e^r with |r| <= log(2) / 2, and Taylor's series for e^r. */
INLINE vec exponential(vec x) {
    const float round = 0x1.8p23f + 127; /* adding it leaves the exponent of 2^n in the low bits */
    vec shifted = x * 1.44269504f + round, n = shifted - round;
    vec r = x - n * 0x1.63p-1f + n * 2.12194440e-4f;
    vec e = 1 + r * (1 + r * (0.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
    return e * (vec)((bits)shifted << 23);
}

/* For normal x > 0: x = 2^n m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vec logarithm(vec x) {
    const int32_t root_of_half = 0x3f3504f3;
    mask n = ((mask)x - root_of_half) >> 23;
    vec m = (vec)((mask)x - n * (1 << 23)), s = (m - 1) / (m + 1), t = s * s;
    vec series = s * (2 + t * (2.f / 3 + t * (2.f / 5 + t * (2.f / 7))));
    return series + __builtin_convertvector(n, vec) * 0.69314718f + (x - x);
}

INLINE float total(const row *r) {
    const quad *q = (const quad *)r;
    quad sum = (q[0] + q[1]) + (q[2] + q[3]);
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* out[point * n + k] = rows[k].f[point], for n a multiple of 4. */
INLINE void transpose(const row *rows, int n, float *out) {
    for (int k = 0; k < n; k += 4)
        for (int p = 0; p < TILE; p += 4) {
            quad r[4];
            for (int i = 0; i < 4; i++) r[i] = *(const quad *)(rows[k + i].f + p);
            for (int pass = 0; pass < 2; pass++) {
                quad a = {r[0][0], r[2][0], r[0][1], r[2][1]}, b = {r[0][2], r[2][2], r[0][3], r[2][3]};
                quad c = {r[1][0], r[3][0], r[1][1], r[3][1]}, d = {r[1][2], r[3][2], r[1][3], r[3][3]};
                r[0] = a, r[1] = b, r[2] = c, r[3] = d;
            }
            for (int i = 0; i < 4; i++) *(quad *)(out + (p + i) * n + k) = r[i];
        }
}

static row *new_rows(size_t n) {
    row *rows = aligned_alloc(sizeof(row), n * sizeof(row));
    return rows ? memset(rows, 0, n * sizeof(row)) : NULL;
}
