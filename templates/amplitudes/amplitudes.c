/* Loads amplitude tables, trims them to the helicities in use, and feeds the engines. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "table.h"

#include "amplitudes.h"
#include "bundles.h"
#include "gpu.h"
#include "lanes.h"

/* A build has the engines that it asked for; the others are null. */
#define ENGINES(set) extern const engine set##_double __attribute__((weak)), set##_float __attribute__((weak))
ENGINES(avx512);
ENGINES(avx2);
ENGINES(portable);

/* The best come first, each in single and in double precision. */
static const engine *const SETS[][2] = {{&avx512_float, &avx512_double},
                                        {&avx2_float, &avx2_double},
                                        {&portable_float, &portable_double}};

/* A plan is a table with only the calls that its helicities need. That for GIVEN helicities has
 * only the first, whose place they take. */
enum { ESTIMATE, EXACT, GIVEN, PLANS };
typedef struct {
    table whole, plans[PLANS];
    int32_t *calls; /* room for those of each plan, and then for all that the plans point to */
    bundle *bundles; /* room for those of the first two plans */
} matrix;

struct mn_amplitudes {
    int32_t *file;
    matrix *matrices;
    int count, set;
    /* The engine's memory, and behind it the inputs and the results of its lanes. */
    void *memory;
    double *inputs, *results;
    /* The most doubles that a point's inputs or results take, and the results of a run on the CPU. */
    size_t widest;
    double *out;
    gpu *gpu;
};

/* A run on the GPU has as many points as fit into these bytes, but within these bounds. */
enum { GPU_BYTES = 8 << 20, GPU_FEWEST = 256, GPU_MOST = 2048 };

static int32_t *take(int32_t **at, int64_t words) { return (*at += words) - words; }

static table read_table(int32_t **at) {
    const table_counts n = *(table_counts *)take(at, sizeof n / sizeof **at);
    table t = {n};
    t.helicity = take(at, (int64_t)n.helicities * n.particles);
    t.state = (state *)take(at, n.states * sizeof(state) / sizeof **at);
    t.call = take(at, (int64_t)n.calls * n.width);
    t.amplitude = (amplitude *)take(at, (int64_t)4 * n.helicities * n.amplitudes);
    t.length = take(at, n.sums);
    t.term = take(at, n.terms);
    t.square = take(at, 2 * n.squares);
    t.pair = take(at, 2 * n.pairs);
    take(at, (uintptr_t)*at % sizeof(double) / sizeof **at);
    t.factor = (double *)take(at, 4 * n.terms);
    t.colour = (double *)take(at, (int64_t)n.colours * (n.colours + 1));
    return t;
}

/* Gives a plan the calls that its helicities need, and returns the operations of a point. */
static double trim(mn_amplitudes *handle, matrix *m, int plan) {
    table *t = m->plans + plan;
    const table_counts n = m->whole.n;
    uint8_t *needed = memset(handle->memory, 0, n.pool);
    double cost = make_bundles(t);
    for (int h = 0; h < t->n.helicities; h++) {
        if (!t->used[h]) continue;
        cost += 4 * n.terms + 4 * (n.squares - t->n.lone) + 2 * n.pairs * n.colours * (n.colours + 5);
        const amplitude *a = t->amplitude + (int64_t)h * n.amplitudes;
        for (const amplitude *end = a + n.amplitudes; a < end; a++) {
            if (a->components) needed[a->current] = needed[a->leg] = 1;
            if (end - a > t->n.lone) cost += 8 * a->components;
        }
    }
    if (handle->gpu) gpu_forget(handle->gpu, (m - handle->matrices) * PLANS + plan);
    t->call = m->calls + (int64_t)(plan + 1) * n.calls * n.width;
    t->n.calls = 0;
    for (int64_t row = n.calls - 1; row >= 0; row--) {
        const int32_t *c = m->whole.call + row * n.width;
        if (!needed[c[1]]) continue;
        for (int k = 2; k < n.width; k++) needed[c[k]] = 1;
        cost += SETS[handle->set][EXACT]->kernels->operations[c[0]];
        memcpy(t->call -= n.width, c, n.width * sizeof *c);
        t->n.calls++;
    }
    return cost;
}

/* Returns 0 if there is no memory. */
static int make_plans(mn_amplitudes *handle, matrix *m) {
    const table_counts n = m->whole.n;
    const size_t calls = (size_t)PLANS * n.calls * n.width, row = n.amplitudes * sizeof(amplitude);
    const size_t amplitudes = (size_t)n.helicities * n.amplitudes;
    const size_t bundles = (size_t)n.helicities * n.lone;
    m->calls = calloc(1, calls * sizeof(int32_t) + row + amplitudes * sizeof(uint16_t) + PLANS * n.helicities);
    m->bundles = malloc((2 * bundles + 1) * sizeof(bundle));
    if (!m->calls || !m->bundles) return 0;
    /* Pruning changes the amplitudes in place, so the plan for given helicities has a copy. */
    amplitude *first = memcpy(m->calls + calls, m->whole.amplitude, row);
    uint16_t *seen = (uint16_t *)(first + n.amplitudes);
    for (int plan = 0; plan < PLANS; plan++) {
        m->plans[plan] = m->whole;
        m->plans[plan].bundle = m->bundles + plan * bundles;
        m->plans[plan].used = memset((uint8_t *)(seen + amplitudes) + plan * n.helicities, 1, n.helicities);
    }
    m->plans[EXACT].seen = seen;
    m->plans[GIVEN].amplitude = first;
    m->plans[GIVEN].n.helicities = 1;
    m->plans[GIVEN].n.lone = 0;
    for (int plan = 0; plan < PLANS; plan++) trim(handle, m, plan);
    return 1;
}

enum { PAGE = 4096 };

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }
static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* Returns 0 if there is no memory. */
static int read_tables(mn_amplitudes *handle, size_t words) {
    size_t vectors = 0, inputs = 0, results = 0;
    int count = 0;
    for (int32_t *at = handle->file; at < handle->file + words; count++) {
        const table_counts n = read_table(&at).n;
        const size_t weights = n.diagrams + n.colours, factors = (size_t)n.colours * n.colours + n.terms;
        vectors = larger(vectors, (size_t)n.pool + 2 * (n.amplitudes + n.sums) + weights + factors);
        inputs = larger(inputs, n.inputs);
        results = larger(results, n.helicities + weights);
    }
    const size_t most_lanes = WIDEST_VECTOR / sizeof(float);
    const size_t bytes = vectors * WIDEST_VECTOR + (inputs + results) * most_lanes * sizeof(double);
    handle->matrices = calloc(count, sizeof(matrix));
    handle->memory = aligned_alloc(PAGE, (bytes / PAGE + 1) * PAGE);
    handle->widest = larger(inputs, results + 1);
    handle->out = malloc(handle->widest * most_lanes * sizeof(double));
    if (!handle->matrices || !handle->memory || !handle->out) return 0;
#ifdef MADV_HUGEPAGE
    /* A large pool is read in no order, which huge pages make faster. */
    madvise(handle->memory, bytes, MADV_HUGEPAGE);
#endif
    handle->inputs = (double *)((char *)handle->memory + vectors * WIDEST_VECTOR);
    handle->results = handle->inputs + inputs * most_lanes;
    memset(handle->inputs, 0, inputs * most_lanes * sizeof(double));
    for (int32_t *at = handle->file; handle->count < count; handle->count++) {
        handle->matrices[handle->count].whole = read_table(&at);
        if (!make_plans(handle, handle->matrices + handle->count)) return 0;
    }
    return 1;
}

/* The engines check nothing as they run. So a file ends with a seal: the stamp of the kernels that
 * it was made for, plus the sum of (2 k + 1) times its word k. */
static int is_sealed(const uint32_t *file, size_t words, uint32_t stamp) {
    for (size_t k = 0; k < words; k++) stamp += (uint32_t)(2 * k + 1) * file[k];
    return stamp == file[words];
}

/* Returns the cause of a failure, or NULL. */
static const char *load(mn_amplitudes *handle, const char *path) {
    if (!mn_amplitudes_next_engine(handle)) return "the library was not built for this CPU";
    FILE *file = fopen(path, "rb");
    if (!file) return strerror(errno);
    struct stat facts;
    const size_t size = fstat(fileno(file), &facts) ? 0 : (size_t)facts.st_size, words = size / sizeof(int32_t);
    handle->file = malloc(size + 1);
    const int is_read = handle->file && fread(handle->file, 1, size, file) == size, cause = errno;
    fclose(file);
    if (!is_read) return strerror(cause);
    const uint32_t stamp = SETS[handle->set][EXACT]->kernels->stamp;
    if (size % sizeof(int32_t) || words < 2 || !is_sealed((uint32_t *)handle->file, words - 1, stamp))
        return "the file is damaged, or belongs to another build";
    return read_tables(handle, words - 1) ? NULL : strerror(ENOMEM);
}

mn_amplitudes *mn_amplitudes_open(const char *file, char *error, int room) {
    mn_amplitudes *handle = calloc(1, sizeof *handle);
    if (handle) handle->set = -1;
    const char *cause = handle ? load(handle, file) : strerror(ENOMEM);
    if (!cause) return handle;
    mn_amplitudes_close(handle);
    /* In a gridpack the file is a link, and the error should name where it leads. */
    char *target = realpath(file, NULL);
    snprintf(error, room, "The amplitude tables in %s cannot be read: %s.", target ? target : file, cause);
    free(target);
    return NULL;
}

void mn_amplitudes_close(mn_amplitudes *handle) {
    if (!handle) return;
    for (int k = 0; k < handle->count; k++) free(handle->matrices[k].calls), free(handle->matrices[k].bundles);
    gpu_close(handle->gpu);
    free(handle->matrices);
    free(handle->out);
    free(handle->memory);
    free(handle->file);
    free(handle);
}

int mn_amplitudes_next_engine(mn_amplitudes *handle) {
    int runs[] = {0, 0, 1};
#ifdef __x86_64__
    runs[1] = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    runs[0] = runs[1] && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#endif
    for (int set = handle->set + 1; set < 3; set++) {
        if (!runs[set] || !SETS[set][EXACT]) continue;
        handle->set = set;
        return 1;
    }
    return 0;
}

static int gpu_lanes(const mn_amplitudes *handle) {
    const size_t fitting = GPU_BYTES / (handle->widest * sizeof(double)) / GPU_FEWEST * GPU_FEWEST;
    return smaller(larger(fitting, GPU_FEWEST), GPU_MOST);
}

static int lanes_of(const mn_amplitudes *handle, int precision) {
    return handle->gpu ? gpu_lanes(handle) : SETS[handle->set][precision]->lanes;
}

int mn_amplitudes_use_gpu(mn_amplitudes *handle, const char *socket, const char *kernels) {
    const uint32_t stamp = SETS[handle->set][EXACT]->kernels->stamp;
    gpu_close(handle->gpu);
    handle->gpu = gpu_open(socket, kernels, stamp, handle->count * PLANS, gpu_lanes(handle) * handle->widest);
    return handle->gpu && gpu_inputs(handle->gpu);
}

const char *mn_amplitudes_error(const mn_amplitudes *handle) {
    return handle->gpu ? gpu_error(handle->gpu) : strerror(ENOMEM);
}

int mn_amplitudes_shape(const mn_amplitudes *handle, int number, mn_table_shape *shape) {
    if (number < 0 || number >= handle->count) return 0;
    const table *t = &handle->matrices[number].whole;
    *shape = (mn_table_shape){t->n.particles, t->n.helicities, t->n.couplings, t->n.diagrams, t->n.colours,
                              {lanes_of(handle, ESTIMATE), lanes_of(handle, EXACT)},
                              handle->gpu ? GPU_SLOTS : 1, t->helicity};
    return 1;
}

/* Writes the inputs of one point. */
static void fill_lane(const table *t, int64_t point, const double *momenta, const double *const *waves,
                      const int32_t *helicities, const double *couplings, double *inputs) {
    memcpy(inputs, couplings, 2 * t->n.couplings * sizeof *inputs);
    for (const state *s = t->state; s < t->state + t->n.states; s++) {
        if (helicities && s->helicity != t->helicity[s->particle]) continue;
        const int64_t row = point * t->n.particles + s->particle, size = MOMENTUM + 2 * s->components;
        if (waves && waves[s->particle])
            memcpy(inputs + s->place, waves[s->particle] + point * size, size * sizeof *inputs);
        else
            mn_external_wave(s, momenta + 4 * row, inputs[s->mass], helicities ? helicities[row] : s->helicity,
                             inputs + s->place);
    }
}

/* Copies what is wanted of a lane's results, and returns where the next point's go. */
static double *read_lane(table_counts n, const double *results, int lanes, int wanted, double *out) {
    if (wanted & MN_SUM) {
        double sum = 0;
        for (int h = 0; h < n.helicities; h++) sum += results[h * lanes];
        *out++ = sum;
    }
    const int end = n.helicities + (wanted & MN_WEIGHTS ? n.diagrams + n.colours : 0);
    for (int k = wanted & MN_TERMS ? 0 : n.helicities; k < end; k++) *out++ = results[k * lanes];
    return out;
}

/* Runs the first n lanes of the inputs on the CPU. */
static void run_lanes(mn_amplitudes *handle, table t, int precision, int n, int wanted) {
    /* Idle lanes repeat the first, as what they hold may be another table's. */
    for (int lane = n; lane < lanes_of(handle, precision); lane++)
        memcpy(handle->inputs + lane * t.n.inputs, handle->inputs, t.n.inputs * sizeof(double));
    if (!(wanted & MN_NOTE)) t.seen = NULL;
    if (!(wanted & MN_WEIGHTS)) t.bundles = 0;
#ifdef __x86_64__
    /* Numbers too small for single precision would each cost a hundred cycles. */
    const unsigned mode = __builtin_ia32_stmxcsr(), flush_to_zero = 0x8040;
    if (precision == ESTIMATE) __builtin_ia32_ldmxcsr(mode | flush_to_zero);
#endif
    SETS[handle->set][precision]->run(&t, handle->inputs, handle->memory, handle->results);
#ifdef __x86_64__
    __builtin_ia32_ldmxcsr(mode);
#endif
}

static int precision_of(int wanted) { return wanted & MN_ESTIMATE ? ESTIMATE : EXACT; }

/* The arguments of mn_amplitudes_run. */
typedef struct {
    int number;
    const double *momenta, *const *waves;
    const int32_t *helicities;
    const double *couplings;
    int64_t sets;
    int wanted;
} order;

static int plan_of(const order *o) { return o->helicities ? GIVEN : precision_of(o->wanted); }

/* Starts a run of n points of an order, from the `first`. The CPU does all of it at once. */
static int start(mn_amplitudes *handle, const order *o, int64_t first, int64_t n) {
    table t = handle->matrices[o->number].plans[plan_of(o)];
    double *inputs = handle->gpu ? gpu_inputs(handle->gpu) : handle->inputs;
    if (!inputs) return 0;
    for (int64_t lane = 0, point = first; lane < n; lane++, point++) {
        const double *couplings = o->couplings + (o->sets > 1) * point * 2 * t.n.couplings;
        fill_lane(&t, point, o->momenta, o->waves, o->helicities, couplings, inputs + lane * t.n.inputs);
    }
    if (handle->gpu) return gpu_start(handle->gpu, &t, o->number * PLANS + plan_of(o), n, o->wanted);
    const int precision = precision_of(o->wanted), lanes = lanes_of(handle, precision);
    run_lanes(handle, t, precision, n, o->wanted);
    double *out = handle->out;
    for (int lane = 0; lane < n; lane++) out = read_lane(t.n, handle->results + lane, lanes, o->wanted, out);
    return 1;
}

int mn_amplitudes_start(mn_amplitudes *handle, int number, int64_t n, const double *momenta,
                        const double *const *waves, const int32_t *helicities,
                        const double *couplings, int64_t sets, int wanted) {
    return start(handle, &(order){number, momenta, waves, helicities, couplings, sets, wanted}, 0, n);
}

const double *mn_amplitudes_finish(mn_amplitudes *handle) { return handle->gpu ? gpu_finish(handle->gpu) : handle->out; }

int mn_amplitudes_run(mn_amplitudes *handle, int number, int64_t n, const double *momenta,
                      const double *const *waves, const int32_t *helicities,
                      const double *couplings, int64_t sets, int wanted, double *out) {
    const order o = {number, momenta, waves, helicities, couplings, sets, wanted};
    const table_counts c = handle->matrices[number].plans[plan_of(&o)].n;
    const int64_t lanes = lanes_of(handle, precision_of(wanted)), ahead = lanes * (handle->gpu ? GPU_SLOTS : 1);
    const int64_t width = !!(wanted & MN_SUM) + (wanted & MN_TERMS ? c.helicities : 0) +
                          (wanted & MN_WEIGHTS ? c.diagrams + c.colours : 0);
    for (int64_t done = 0, started = 0; done < n; done += lanes) {
        for (; started < n && started < done + ahead; started += lanes)
            if (!start(handle, &o, started, smaller(lanes, n - started))) return 0;
        const double *results = mn_amplitudes_finish(handle);
        if (!results) return 0;
        memcpy(out + done * width, results, smaller(lanes, n - done) * width * sizeof *out);
    }
    return 1;
}

mn_lanes mn_amplitudes_lanes(mn_amplitudes *handle, int number) {
    return (mn_lanes){handle->matrices[number].plans + EXACT, lanes_of(handle, EXACT), handle->inputs, handle->results};
}

void mn_amplitudes_run_lanes(mn_amplitudes *handle, int number, int n, int wanted, double *flows) {
    table t = handle->matrices[number].plans[EXACT];
    t.flows = flows;
    run_lanes(handle, t, EXACT, n, wanted);
}

double mn_amplitudes_select(mn_amplitudes *handle, int number, int estimate, const uint8_t *used) {
    matrix *m = handle->matrices + number;
    const int plan = estimate ? ESTIMATE : EXACT;
    memcpy(m->plans[plan].used, used, m->whole.n.helicities);
    return trim(handle, m, plan);
}

/* Equal sizes go together for the branch predictor, and equal legs for the cache. */
static int by_size_and_leg(const void *left, const void *right) {
    const amplitude *a = left, *b = right;
    if (a->components != b->components) return a->components - b->components;
    return a->leg != b->leg ? a->leg - b->leg : a->current - b->current;
}

void mn_amplitudes_prune(mn_amplitudes *handle, int number) {
    table *t = handle->matrices[number].plans + EXACT;
    if (!t->seen) return;
    for (int h = 0; h < t->n.helicities; h++) {
        const int64_t start = (int64_t)h * t->n.amplitudes;
        amplitude *a = t->amplitude + start;
        t->used[h] = 0;
        for (int k = 0; k < t->n.amplitudes; k++) {
            const unsigned seen = t->seen[start + k];
            a[k].first = seen ? __builtin_ctz(seen) : 0;
            a[k].components = seen ? 32 - __builtin_clz(seen) - a[k].first : 0;
            t->used[h] |= seen != 0;
        }
        if (t->used[h]) qsort(a, t->n.amplitudes - t->n.lone, sizeof *a, by_size_and_leg);
    }
    t->seen = NULL;
    trim(handle, handle->matrices + number, EXACT);
}
