/* An amplitude table, as fortran_bridge/amplitudes/table.py writes it, and the engines for it. */
#include <stdint.h>

/* A file holds one table per subprocess: these counts, the arrays of `table` in their order,
 * and a zero before the first double if that aligns it. */
typedef struct {
    int32_t helicities, particles, inputs, pool, calls, width, amplitudes;
    int32_t sums, terms, squares, diagrams, colours, orders, pairs;
} table_counts;

/* An amplitude is the dot product of a current and a leg, of so many components from the first.
 * The file has them by number, and whole; trimming narrows and sorts them. */
typedef struct {
    int32_t current, leg, number;
    int16_t components, first;
} amplitude;

typedef struct {
    table_counts n;
    int32_t *helicity;     /* (helicities, particles) */
    int32_t *call;         /* (calls, width): the kernel, its result and its inputs */
    amplitude *amplitude;  /* (helicities, amplitudes) */
    int32_t *length;       /* (sums,) terms of each; the last (orders, colours) are the flows */
    int32_t *term;         /* (terms,) twice the number of an amplitude, or of an earlier sum
                            * counted on from those, plus 1 if its parts are crossed */
    int32_t *square;       /* (squares, 2): a diagram, and what adds its square to that */
    int32_t *pair;         /* (pairs, 2): orders that interfere */
    const double *factor;  /* (terms, 2): for the real and the imaginary part of the sum */
    const double *colour;  /* the colour matrix, folded onto its lower triangle */
    /* Not in the file: the helicities in use, and a bit for each component of an amplitude that
     * was ever not zero. */
    uint8_t *used;
    uint16_t *seen;
} table;

typedef struct {
    const int32_t *operations; /* of each kernel */
    int count;
} kernel_costs;

/* Runs a table for `lanes` points.
 *   inputs: (lanes, stride), of which the table takes n.inputs each.
 *   results: (helicities + diagrams + colours, lanes): the square of each helicity, and the weights
 *     of the diagrams and of the colour flows, summed over helicities.
 *   memory: aligned, for 2 (amplitudes + sums) + diagrams + colours + pool vectors,
 *     the factors and the colour matrix. */
typedef struct {
    int lanes;
    void (*run)(const table *t, const double *inputs, int stride, void *memory, double *results);
    const kernel_costs *kernels;
} engine;

enum { WIDEST_VECTOR = 64 };
/* A wavefunction is its momentum, in so many vectors, and then two for each of its components. */
enum { MOMENTUM = 4, MOST_COMPONENTS = 16, LARGEST_WAVE = MOMENTUM + 2 * MOST_COMPONENTS };
