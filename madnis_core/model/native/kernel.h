/* The fused kernel. Python reads this file as it stands, so it has no preprocessor lines.
 *
 * A network's parameters are its layers in order: a row-major (outputs, inputs) matrix, then the
 * biases, with both sizes padded with zeros to multiples of 16. A flow's are its blocks in order,
 * from the data towards the latent space. Points of one group must be adjacent. */

typedef struct {
    int32_t nodes, depth; /* hidden width, and number of linear layers */
    float leak;           /* slope of the activation below zero */
} nis_net;

typedef struct {
    nis_net net;
    int32_t dims, blocks, bins;
    const uint8_t *masks; /* (blocks, dims): 1 where a block transforms */
    const float *parameters;
    int64_t stride; /* parameters per group */
} nis_flow;

typedef struct {
    nis_net net;
    int32_t features, channels;
    float limit;
    const float *parameters;   /* NULL for the prior alone */
    const float *shift, *scale; /* (features,) */
    const float *active;        /* (channels,): a factor on the prior; 0 if dropped */
} nis_weights;

typedef struct {
    float rate, decay1, decay2;
    float clip; /* largest gradient norm of a row, over its running mean */
} nis_adam;

/* Those that return int give 1 if memory ran out. */
typedef struct {
    /* Maps latent points (n, dims) in place, and writes their log density. */
    int (*sample)(const nis_flow *flow, int64_t n, const int32_t *group, float *x, float *log_q);
    /* With `pull`, adds the gradient of sum(pull * log_q) to `gradient`. */
    int (*density)(const nis_flow *flow, int64_t n, const int32_t *group, const float *x,
                   float *log_q, const float *pull, float *gradient);
    /* The weight of each point's own channel or, without `channel`, of all: (n, channels).
     * With `pull`, adds the gradient of sum(pull * log alpha) to `gradient`. */
    int (*weights)(const nis_weights *net, int64_t n, const int32_t *channel, const float *features,
                   const float *prior, float *alpha, const float *pull, float *gradient);
    /* One step for each row whose gradient is not zero; clears the gradient.
     * `history` is (rows, 2): the steps taken, and the running mean of the gradient norm. */
    void (*adam)(const nis_adam *adam, int64_t rows, int64_t size, float *parameters,
                 float *gradient, float *first, float *second, double *history);
} nis_kernel;

/* "avx512", "avx2" or "portable"; NULL if this CPU cannot run it, or if its results here
 * differ from the portable kernel's. */
const nis_kernel *nis_select(const char *name);

typedef struct {
    const nis_flow *flow; /* NULL for none */
    int32_t dims, channels, grid_bins;
    double guard;              /* the share of points that bypass the flow */
    const double *grid;        /* as for nis_grid, or NULL */
    const int32_t *groups;     /* (channels,), in rising order */
    const double *member_odds; /* (channels,): they sum to 1 in each group */
} nis_generator;

typedef struct {
    const int32_t *group; /* (n,), in rising order; all else is written */
    int32_t *channel;     /* (n,) */
    float *x;             /* (n, dims) as the flow sees them */
    double *density;      /* (n,) of x */
    double *unit;         /* (n, dims) in the channel's unit cube */
    double *jacobian;     /* (n,) from x to unit */
    uint64_t *seed;       /* (n,) for the integrand's own choices */
} nis_points;

enum { NIS_NO_MEMORY = 1, NIS_NOT_FINITE = 2 };

/* Draws the rows from `first` up to `end`. Each depends only on `key` and its own number. */
int nis_draw(const nis_kernel *kernel, const nis_generator *generator, uint64_t key, int64_t first,
             int64_t end, const nis_points *points);

/* Number `index` of the random stream `key`, in [0, 1). */
double nis_uniform(uint64_t key, uint64_t index);

/* Maps (n, dims) in place through VEGAS grids (groups, dims, bins + 1), and writes the Jacobian. */
void nis_grid(int64_t n, int32_t dims, int32_t bins, const double *edges, const int32_t *group,
              double *x, double *jacobian);
