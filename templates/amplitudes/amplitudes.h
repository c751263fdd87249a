/* The C interface of the amplitude library. Python reads this file as it stands, so it has no
 * preprocessor lines. All state is in the handle, which serves one thread at a time.
 *
 * A file has one table for each matrix element. The caller counts them from 0, and may name only
 * those for which mn_amplitudes_shape gives 1. */
typedef struct mn_amplitudes mn_amplitudes;

typedef struct {
    int32_t particles, helicities, couplings, diagrams, flows;
    int32_t lanes[2];        /* the points that cost no more than one: in an estimate, and else */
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
 *   out: (n, all that is wanted). */
void mn_amplitudes_run(mn_amplitudes *handle, int table, int64_t n, const double *momenta,
                       const double *const *waves, const int32_t *helicities,
                       const double *couplings, int64_t sets, int wanted, double *out);

/* Selects the helicities of the estimates, or else of the exact runs. used: (helicities,).
 * Returns the floating-point operations that a point now takes. */
double mn_amplitudes_select(mn_amplitudes *handle, int table, int estimate, const uint8_t *used);
/* Drops from all later sums what was zero in every run with MN_NOTE: helicities, amplitudes, and
 * the components that a massless fermion's chirality leaves empty. Only the first call acts. */
void mn_amplitudes_prune(mn_amplitudes *handle, int table);
/* Changes to the next best engine that the CPU has. Returns 0 if none is left. */
int mn_amplitudes_next_engine(mn_amplitudes *handle);
