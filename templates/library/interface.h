/* The C interface of a process library. Python reads this file as it stands, so it has no
 * preprocessor lines. A library serves one process and is not thread-safe. Functions that
 * return int give 0, or else one of the faults; the log then holds the Fortran's last words. */

enum { MN_VERSION = 2 };
/* The faults: the Fortran stopped; the amplitude tables are damaged, or differ from it; the
 * library lacks the capability for this call; or the GPU has failed, as the log's last line says. */
enum { MN_STOPPED = 1, MN_TABLES_REFUSED = 2, MN_LACKING = 3, MN_GPU_FAILED = 4 };
/* The capabilities that a library may declare. The calls below are listed under them. */
enum { MN_HAS_MAPPINGS = 1, MN_HAS_NOTES = 2, MN_HAS_REPLAY = 4, MN_HAS_MATCHING = 8,
       MN_HAS_MATRICES = 16 };
enum { MN_FEATURES_PAPER = 0, MN_FEATURES_INVARIANTS = 1 };
/* What makes the points: MadEvent's mappings; the collider channels last given; MadEvent's
 * mappings aimed at their poles; or the collider channels just outside their bounds, where alone
 * the points then have a value. */
enum { MN_DIAGRAMS = 0, MN_COLLIDER = 1, MN_ON_POLES = 2, MN_BEYOND_BOUNDS = 3 };
/* Where an event's weight stands in its text, if its first line is a bare `<event>`. The library
 * writes +1 or -1 there, and any further weights in `<rwgt>` as ratios to it. */
enum { MN_WEIGHT_OFFSET = 18, MN_WEIGHT_WIDTH = 14 };

typedef struct {
    int32_t dims, particles, incoming, channels, choices;
    int32_t record;   /* doubles that a point needs to become an event */
    int32_t matrices; /* 2 if the label can force a second matrix element, else 1 */
} mn_shape;

typedef struct {
    const double *unit;     /* (n, dims) */
    const int32_t *channel; /* (n,) fastest when sorted by group */
    const uint64_t *seed;   /* (n,) fixes every random choice of the point */
    const double *odds;     /* (channels, choices) */
    double *value;          /* (n,) integrand over the channel's density, without its weight */
    double *bias;           /* (n,) the factor in `value` that is not physics */
    int32_t *choice;        /* (n,) -1 if the point failed the cuts */
    float *prior;           /* (n, channels); 0 where a channel cannot reach */
    float *features;        /* (n, mn_feature_count) */
    double *momenta;        /* (n, particles, 4) as E, px, py, pz in the laboratory */
    double *record;         /* (n, record) */
} mn_batch;

/* Bounds in GeV. A negative one is none. */
typedef struct {
    double least, most;
} mn_span;

typedef struct {
    double energy;              /* of the collision, in GeV */
    double window;              /* bwcutoff: the widths that a forced resonance may be off its mass */
    double least_energy, xqcut; /* of the partons, and of the merging */
    mn_span ht, heavy_ht;       /* the sum of the jets' pT; and with the heavy jets */
    mn_span leading_pt, missing_pt;
    int32_t beams[2];           /* the kinds of beams.f90 */
    int32_t subprocesses;
    int32_t diagrams;           /* with phase space; 0 if collider channels do not know the beams */
} mn_run;

typedef struct {
    double mass, most_rapidity; /* a negative rapidity is no bound */
    mn_span pt;
    int32_t jet, merged, heavy, neutrino; /* `merged`: xqcut keeps its pT from being small */
} mn_particle;

typedef struct {
    mn_span mass, pt;
    double least_distance;
} mn_pair;

/* A propagator. Particles count from 1, and the diagram's lines from -1 down. */
typedef struct {
    double mass, width;
    int32_t daughters[2];
    int32_t forced; /* 1 in a decay chain, and 2 after a `$` */
    int32_t code;   /* PDG, of an s-channel line in the first subprocess that has it */
} mn_line;

/* What a matrix element reports: a helicity that contributes; an amplitude that vanishes, for the
 * helicity or with helicity 0 for all; and a point that MadLoop leaves unstable. */
enum { MN_GOOD_HELICITY = 0, MN_ZERO_AMPLITUDE = 1, MN_UNSTABLE_POINT = 2 };
typedef struct {
    int32_t kind, subprocess, helicity, amplitude;
} mn_note;

/* Every library has these. */
int mn_version(void);
int mn_capabilities(void);
int mn_open(const char *log, mn_shape *shape);
/* group: (channels,). reach: (channels, choices), 1 where the channel can make the choice. */
void mn_describe(int32_t *group, int32_t *reach);
int mn_feature_count(int kind);
int mn_evaluate(int64_t n, int kind, const mn_batch *batch);
/* The same with a cheap estimate of each value, where the process has one. */
int mn_estimate(int64_t n, int kind, const mn_batch *batch);
/* Makes the record, value and bias of n estimated points exact. Only then can they be written. */
int mn_refine(int64_t n, double *record, double *value, double *bias);
/* Writes n Les Houches events, at most `mn_event_limit` bytes each, and where each ends. */
int mn_event_limit(void);
int mn_write_events(int64_t n, const double *record, char *text, int64_t *ends);

/* MN_HAS_MAPPINGS */
/* From now on, samples with the collider channels of `spec`, which collider.f90 reads. */
int mn_use_collider(const double *spec, mn_shape *shape);
int mn_use_sampler(int sampler, mn_shape *shape);
/* What collider channels are made from. particles: (particles,), and pairs: (particles, particles)
 * above the diagonal, both for the outgoing ones alone. codes: (particles, subprocesses), PDG.
 * lines: (diagrams, particles - 3). */
int mn_run_facts(mn_run *run);
int mn_particle_facts(mn_particle *particles, mn_pair *pairs, int32_t *codes);
int mn_diagram_facts(mn_line *lines);
/* Evaluates the points and choices in batch->record again, each with a new label. The values
 * have no Jacobian. `unit`, `channel` and `odds` are not read. */
int mn_revisit(int64_t n, int kind, const mn_batch *batch, int estimate);
/* The inverse of the mappings. unit: (n, dims), where each channel has its record's point.
 * factor: (n,), by which mn_evaluate's value there exceeds mn_revisit's, or 0 if it was not found. */
int mn_locate(int64_t n, const double *record, const int32_t *channel, const double *odds,
              double *unit, double *factor);
/* The prior of the collider channels at each record's point, shape (n, channels). */
int mn_priors(int64_t n, const double *record, float *prior);
/* The distinct propagators. count: the room in `rows`, and then their number. rows: (count, 3),
 * the particles that flow into each as bits, its mass and its width. codes: (particles,), PDG.
 * of_label: (MadEvent's channels, particles - 3), the rows of each diagram's propagators. */
int mn_poles(int32_t *count, double *rows, int32_t *codes, int32_t *of_label);

/* MN_HAS_REPLAY. Makes the record of a given event with a given label. `value` is 0 if the label
 * cannot have it. momenta: (particles, 4), in the laboratory. codes: (particles,), PDG. */
int mn_replay(const double *momenta, const int32_t *codes, int label, double *value,
              double *record);

/* MN_HAS_NOTES. Gives all so far. count: the room in `notes`, and then their number. */
int mn_notes(int32_t *count, mn_note *notes);

/* MN_HAS_MATCHING, at NLO. From now on, gives the integrand that streams.f90 reads from `spec`. */
int mn_use_stream(const double *spec, mn_shape *shape);
/* What the header of an event file needs beside the cards, in at most `room` bytes, and its size.
 * events.f90 describes it. */
int mn_write_header(char *text, int room, int64_t *size);
/* Whether events get the scale and PDF weights that the run card asks for. At first they do. */
int mn_use_weights(int wanted);

/* MN_HAS_MATRICES */
/* Of the amplitude tables. operations: (2,), for an estimate and for an exact point, or 0
 * without tables; the largest relative difference from the Fortran on so many test points; and
 * whether mn_estimate is cheaper. */
int mn_tables(int points, double *operations, double *deviation, int32_t *staged);
/* From now on, runs the tables on a GPU; see mn_amplitudes_use_gpu. After mn_open it checks them
 * there. It may also follow mn_open_matrices. */
int mn_use_gpu(const char *socket, const char *kernels);
/* Has the matrix elements note, and print, the helicities and amplitudes that contribute. */
int mn_log_helicities(void);
/* Reweighting. A library with amplitude tables is opened for this in place of `mn_open`, and then
 * answers only the calls below. */
typedef struct {
    int32_t particles, incoming, subprocesses;
    int32_t flavours; /* the most that share the matrix element of one subprocess */
} mn_matrices;

int mn_open_matrices(const char *log, mn_matrices *matrices);
/* codes: (subprocesses, flavours, particles), PDG; rows that are not in use are 0. */
int mn_flavours(int32_t *codes);
/* Changes n inputs of the model, and all that it derives. names: (n, 64), as the Fortran has them,
 * in upper case and filled with spaces. */
int mn_set_parameters(int n, const char *names, const double *values);
/* The squared matrix element of n events, up to a factor that only the subprocess decides.
 * scales: (n, 2), the scale in GeV and alpha_s. momenta: (n, particles, 4), in the laboratory.
 * helicities: (n, particles), or NULL to sum over them. */
int mn_squares(int subprocess, int n, const double *scales, const double *momenta,
               const int32_t *helicities, double *values);
/* The same for one event, by MadEvent's Fortran and not the tables, in the frame of `momenta`. */
int mn_plain_square(int subprocess, const double *scales, const double *momenta,
                    const int32_t *helicity, double *value);
