/* Vectors of BYTES / sizeof(REAL) points, for the engine named ENGINE and its kernels.
 * Complex numbers are a vector of real parts followed by one of imaginary parts. */
#include "table.h"

typedef REAL real;
typedef real V __attribute__((vector_size(BYTES)));
typedef int32_t bits __attribute__((vector_size(BYTES)));
typedef void (*kernel)(V *pool, const int32_t *at);
enum { LANES = BYTES / sizeof(real) };

#define INLINE static inline __attribute__((always_inline))

INLINE V splat(real x) { return (V){0} + x; }
INLINE V choose(V mask, V yes, V no) { return (V)((bits)mask & (bits)yes | ~(bits)mask & (bits)no); }
INLINE V magnitude(V x) { return choose((V)(x < 0), -x, x); }

INLINE V root(V x) {
    for (int i = 0; i < LANES; i++) x[i] = (real)__builtin_sqrt(x[i]);
    return x;
}

#define JOINED(engine, part) engine##part
#define OF_ENGINE(engine, part) JOINED(engine, part)
extern const kernel *const OF_ENGINE(ENGINE, _kernels);
