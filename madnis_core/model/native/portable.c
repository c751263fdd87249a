/* Tests set WIDTH to 16, to run the AVX-512 kernel's indexing on any CPU. */
#ifndef WIDTH
#define WIDTH 4
#endif
#define KERNEL nis_portable
#include "body.h"
