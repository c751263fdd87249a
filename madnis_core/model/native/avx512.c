#ifdef __x86_64__
#pragma GCC target("avx512f,avx512dq,avx512vl,fma")
#include <immintrin.h>
#define WIDTH 16
#define MAXIMUM _mm512_max_ps
#define MINIMUM _mm512_min_ps
#define ROOT _mm512_sqrt_ps
#define KERNEL nis_avx512
#include "body.h"
#endif
