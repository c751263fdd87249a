/* What needs no particular instruction set. */
#include <stdint.h>
#include <string.h>

#include "kernel.h"

extern const nis_kernel nis_avx512, nis_avx2, nis_portable;

const nis_kernel *nis_select(const char *name) {
#ifdef __x86_64__
    if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return &nis_avx512;
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &nis_avx2;
#endif
    return strcmp(name, "portable") ? NULL : &nis_portable;
}

void nis_grid(int64_t n, int32_t dims, int32_t bins, const double *edges, const int32_t *group,
              double *x, double *jacobian) {
    for (int64_t i = 0; i < n; i++) {
        const double *edge = edges + (int64_t)group[i] * dims * (bins + 1);
        jacobian[i] = 1;
        for (int d = 0; d < dims; d++, x++, edge += bins + 1) {
            double at = *x * bins;
            int bin = at > 0 ? (at < bins ? (int)at : bins - 1) : 0;
            double width = edge[bin + 1] - edge[bin];
            *x = edge[bin] + width * (at - bin);
            jacobian[i] *= width * bins;
        }
    }
}
