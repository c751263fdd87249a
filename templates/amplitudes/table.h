/* An amplitude table, as fortran_bridge/amplitudes/table.py writes it, and the engines for it. */
#include <stdint.h>

/* A table in a file is these counts and the arrays of `table` in their order, with a zero before
 * the first double if that aligns it. A seal follows the last table. */
typedef struct {
    int32_t helicities, particles, couplings, states, inputs, pool, calls, width, amplitudes;
    int32_t sums, terms, squares, diagrams, colours, orders, pairs, lone;
} table_counts;

/* One helicity of an external particle, and the place of its wavefunction in the pool. The kinds
 * and the sign are those of HELAS. The mass is a place in the pool too. */
enum { SCALAR, SPINOR, BARRED_SPINOR, VECTOR, VECTOR_SPINOR, BARRED_VECTOR_SPINOR, TENSOR };
typedef struct {
    int32_t particle, kind, components, sign, mass, helicity, place;
} state;

/* Writes the wavefunction of a state with the momentum p, in the given helicity. */
void mn_external_wave(const state *of, const double *p, double mass, int helicity, double *wave);

/* An amplitude is the dot product of a current and a leg, of so many components from the first.
 * The file has them by number, and whole; pruning narrows them, and sorts all but the lone ones.
 * Those come last, are in no sum, and serve only the last `lone` squares, in the same order. */
typedef struct {
    int32_t current, leg, number;
    int16_t components, first;
} amplitude;

/* A lone amplitude in those helicities that share its current. Each place is that of the first
 * component that counts. Bundles with the same legs follow one another. */
enum { MOST_LEGS = 8 };
typedef struct {
    int32_t current, diagram;
    int16_t components;
    int8_t legs, has_new_legs;
    int32_t leg[MOST_LEGS];
} bundle;

typedef struct {
    table_counts n;
    int32_t *helicity;     /* (helicities, particles) */
    state *state;          /* (states,) */
    int32_t *call;         /* (calls, width): the kernel, its result and its inputs */
    amplitude *amplitude;  /* (helicities, amplitudes) */
    int32_t *length;       /* (sums,) terms of each; the last (orders, colours) are the flows */
    int32_t *term;         /* (terms,) twice the number of an amplitude, or of an earlier sum
                            * counted on from those, plus 1 if its parts are crossed */
    int32_t *square;       /* (squares, 2): a diagram, and what adds its square to that */
    int32_t *pair;         /* (pairs, 2): orders that interfere */
    const double *factor;  /* (terms, 2): for the real and the imaginary part of the sum */
    const double *colour;  /* the colour matrix, folded onto its lower triangle */
    /* Not in the file: the helicities in use, a bit for each component of an amplitude that
     * was ever not zero, and the lone amplitudes of those helicities, bundled. */
    uint8_t *used;
    uint16_t *seen;
    bundle *bundle;
    int32_t bundles;
    /* NULL, or where a run writes the colour flows of those helicities: (helicities, colours, 2, lanes). */
    double *flows;
} table;

typedef struct {
    const int32_t *operations; /* of each kernel */
    uint32_t stamp;            /* of their text, which is part of a file's seal */
} kernel_facts;

/* Runs a table for `lanes` points.
 *   inputs: (lanes, n.inputs), the couplings and then the states.
 *   results: (helicities + diagrams + colours, lanes): the square of each helicity, and the weights
 *     of the diagrams and of the colour flows, summed over helicities.
 *   memory: aligned, for 2 (amplitudes + sums) + diagrams + colours + pool vectors,
 *     the factors and the colour matrix. */
typedef struct {
    int lanes;
    void (*run)(const table *t, const double *inputs, void *memory, double *results);
    const kernel_facts *kernels;
} engine;

enum { WIDEST_VECTOR = 64 };
/* A wavefunction is its momentum, in so many vectors, and then two for each of its components. */
enum { MOMENTUM = 4 };
