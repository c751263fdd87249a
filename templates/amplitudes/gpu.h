/* A connection to the program that runs tables on a GPU, which is `fortran_bridge/gpu`.
 *
 * Inputs and results lie in memory that both sides share, which has a slot for each run under way.
 * A function that returns int gives 0 on failure, and `gpu_error` then has the cause. */
typedef struct gpu gpu;
enum { GPU_SLOTS = 2 };

/* Connects only once a run needs it, and so does the child after a fork. NULL if memory is lacking.
 *   kernels, stamp: the file kernels.h, and the stamp that it must have.
 *   plans: how many there are. slot: the doubles in one. */
gpu *gpu_open(const char *socket, const char *kernels, uint32_t stamp, int plans, size_t slot);
void gpu_close(gpu *link);
const char *gpu_error(const gpu *link);

/* Says that a plan has changed, so that it is sent again. */
void gpu_forget(gpu *link, int plan);
/* Gives the place for the inputs of the next run, or NULL on failure. */
double *gpu_inputs(gpu *link);
/* Starts a run of n points. `wanted` is that of mn_amplitudes_run. */
int gpu_start(gpu *link, const table *t, int plan, int64_t n, int wanted);
/* Waits for the oldest run. Gives its results, which take the place of its inputs, or NULL. */
const double *gpu_finish(gpu *link);
