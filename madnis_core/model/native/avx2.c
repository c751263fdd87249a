#ifdef __x86_64__
#pragma GCC target("avx2,fma")
#include <immintrin.h>
#define WIDTH 8
#define MAXIMUM _mm256_max_ps
#define MINIMUM _mm256_min_ps
#define ROOT _mm256_sqrt_ps
#define KERNEL nis_avx2
#include "body.h"
#endif
