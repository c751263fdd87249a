/* The choice of a kernel for this CPU. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "kernel.h"

extern const nis_kernel nis_avx512, nis_avx2, nis_portable;

/* Whether a kernel samples a small fixed flow as the portable one does. */
static int agrees(const nis_kernel *kernel) {
    enum { POINTS = 21, DIMS = 3, PARAMETERS = 4096 };
    static const uint8_t masks[] = {1, 0, 1, 0, 1, 0};
    static const int32_t group[POINTS];
    _Alignas(64) float parameters[PARAMETERS];
    float x[2][POINTS * DIMS], log_q[2][POINTS];
    for (int k = 0; k < PARAMETERS; k++) parameters[k] = (float)(k * 37 % 101 - 50) / 200;
    const nis_flow flow = {{16, 2, 0.01f}, DIMS, 2, 4, masks, parameters, PARAMETERS};
    for (int side = 0; side < 2; side++) {
        for (int k = 0; k < POINTS * DIMS; k++) x[side][k] = (k * 29 % 64 + 0.5f) / 64;
        if ((side ? kernel : &nis_portable)->sample(&flow, POINTS, group, x[side], log_q[side]))
            return 0;
    }
    for (int k = 0; k < POINTS * DIMS; k++)
        if (!(fabsf(x[0][k] - x[1][k]) + fabsf(log_q[0][k / DIMS] - log_q[1][k / DIMS]) < 1e-3f))
            return 0;
    return 1;
}

const nis_kernel *nis_select(const char *name) {
#ifdef __x86_64__
    if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return agrees(&nis_avx512) ? &nis_avx512 : NULL;
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return agrees(&nis_avx2) ? &nis_avx2 : NULL;
#endif
    return strcmp(name, "portable") ? NULL : &nis_portable;
}
