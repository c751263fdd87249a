/* The C interface of the amplitude library. Python reads this file as it stands, so it has no
 * preprocessor lines. All state is in the handle, which serves one thread at a time.
 *
 * A file has one table for each matrix element. The caller counts them from 0, and may name only
 * those for which mn_amplitudes_shape gives 1. */
typedef struct mn_amplitudes mn_amplitudes;

typedef struct {
    int32_t particles, helicities, couplings, diagrams, flows;
    int32_t lanes[2];        /* the most points that a run starts with: in an estimate, and else */
    int32_t under_way;       /* the most runs that may have started and not finished */
    const int32_t *helicity; /* (helicities, particles) */
} mn_table_shape;

/* What a run writes for each point, in this order. All are summed over colours, and not averaged.
 *   MN_SUM: |M|^2, summed over the selected helicities.
 *   MN_TERMS: |M|^2 for each helicity, or for the given one. It is 0 if that is not selected.
 *   MN_WEIGHTS: the square of each diagram, and then of each colour flow, summed over helicities.
 * MN_ESTIMATE asks for single precision. MN_NOTE prepares mn_amplitudes_prune. */
enum { MN_SUM = 1, MN_TERMS = 2, MN_WEIGHTS = 4, MN_ESTIMATE = 8, MN_NOTE = 16 };

/* Opens a file with the best engine that the CPU has, and selects all helicities. On failure it
 * returns NULL, and writes the cause into `error`, which has `room` bytes. */
mn_amplitudes *mn_amplitudes_open(const char *file, char *error, int room);
void mn_amplitudes_close(mn_amplitudes *handle);
int mn_amplitudes_shape(const mn_amplitudes *handle, int table, mn_table_shape *shape);

/* Evaluates a table at n points. A complex number is two doubles.
 *   momenta: (n, particles, 4), as E, px, py, pz in GeV, the incoming particles first.
 *   waves: NULL, or for each particle NULL or (n, 2 + components) complex numbers in the layout of
 *     HELAS. They stand in for the particle in each of its helicities, so select only one of these.
 *     Its momenta are then not read.
 *   helicities: NULL, or (n, particles) to evaluate only these, whatever is selected.
 *   couplings: (sets, couplings) complex numbers, with the masses and widths. `sets` is 1 or n.
 *   out: (n, all that is wanted).
 * Returns 0 if the GPU has failed. */
int mn_amplitudes_run(mn_amplitudes *handle, int table, int64_t n, const double *momenta,
                      const double *const *waves, const int32_t *helicities,
                      const double *couplings, int64_t sets, int wanted, double *out);
/* The same in two steps, between which a GPU works by itself. The second waits for the oldest run,
 * and gives its results, or NULL on failure. They last until the next start. */
int mn_amplitudes_start(mn_amplitudes *handle, int table, int64_t n, const double *momenta,
                        const double *const *waves, const int32_t *helicities,
                        const double *couplings, int64_t sets, int wanted);
const double *mn_amplitudes_finish(mn_amplitudes *handle);

/* Selects the helicities of the estimates, or else of the exact runs. used: (helicities,).
 * Returns the floating-point operations that a point now takes. */
double mn_amplitudes_select(mn_amplitudes *handle, int table, int estimate, const uint8_t *used);
/* Drops from all later sums what was zero in every run with MN_NOTE: helicities, amplitudes, and
 * the components that a massless fermion's chirality leaves empty. Only the first call acts. */
void mn_amplitudes_prune(mn_amplitudes *handle, int table);
/* Changes to the next best engine that the CPU has. Returns 0 if none is left. */
int mn_amplitudes_next_engine(mn_amplitudes *handle);
/* Changes to the GPU of the server at this socket, which changes the shapes and ends the use of
 * MN_NOTE. `kernels` is the file kernels.h. Returns 0 on failure. */
int mn_amplitudes_use_gpu(mn_amplitudes *handle, const char *socket, const char *kernels);
/* Gives the cause of the GPU's last failure. */
const char *mn_amplitudes_error(const mn_amplitudes *handle);
