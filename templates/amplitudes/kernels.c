/* The vertices of one process for one engine. fortran_bridge/amplitudes writes kernels.h. */
#include "vectors.h"

#include "kernels.h"

const kernel *const OF_ENGINE(ENGINE, _kernels) = KERNELS;
const kernel_facts OF_ENGINE(ENGINE, _facts) = {COSTS, STAMP};
