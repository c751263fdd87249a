/* The batch loop around a process written in Fortran, and what that Fortran may call back. */
#include <math.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "interface.h"

/* The build sets DECLARED to the capabilities of the process. The compiler drops the calls of all
 * others, and the linker insists on the routines of these. */
#define HAS(capability) ((DECLARED) & MN_HAS_##capability)

/* Every process defines these; services.f90 declares the calls in the other direction. */
void process_open(mn_shape *shape);
void process_describe(int32_t *group, int32_t *reach);
void process_point(const double *unit, int channel, const double *odds, double *value,
                   double *bias, int32_t *choice, float *prior, double *momenta,
                   double *rapidity, int32_t *mirrored, double *record);
void process_refine(double *record, double *value, double *bias);
void process_event(const double *record);
void open_log(const char *path, int length);
void flush_log(void);
void start_text(char *text, int room);
char *end_of_text(void);
/* MN_HAS_MAPPINGS */
void process_run_facts(mn_run *run);
void process_particle_facts(mn_particle *particles, mn_pair *pairs, int32_t *codes);
void process_diagram_facts(mn_line *lines);
void process_use_collider(const double *spec, mn_shape *shape);
void process_use_sampler(int sampler, mn_shape *shape);
void process_revisit(double *value, double *bias, int32_t *choice, float *prior, double *momenta,
                     double *rapidity, int32_t *mirrored, double *record);
void process_locate(const double *record, int channel, const double *odds, double *unit,
                    double *factor);
void process_prior(const double *record, float *prior);
void process_poles(int32_t *count, double *rows, int32_t *codes, int32_t *of_label);
/* MN_HAS_NOTES, MN_HAS_REPLAY and MN_HAS_MATCHING */
void process_notes(int32_t *count, mn_note *notes);
void process_replay(const double *momenta, const int32_t *codes, int label, double *value,
                    double *record);
void process_use_stream(const double *spec, mn_shape *shape);
void process_header(void);
void process_use_weights(int wanted);
/* MN_HAS_MATRICES. Points wait for their matrix elements until `process_end` at the latest. */
void process_begin(int64_t points, int estimate);
void process_end(void);
void process_tables(int points, double *operations, double *deviation, int32_t *staged);
void process_use_gpu(const char *socket, const char *kernels);
void process_log_helicities(void);
void process_open_matrices(mn_matrices *matrices);
void process_flavours(int32_t *codes);
void process_set_parameters(int n, const char *names, const double *values);
void process_squares(int subprocess, int n, const double *scales, const double *momenta,
                     const int32_t *helicities, double *values);
void process_plain_square(int subprocess, const double *scales, const double *momenta,
                          const int32_t *helicity, double *value);

static mn_shape shape;

/* Two defaults. Only gamma-UPC's beams need preparing, and only NLO's events need more room. */
__attribute__((weak)) void process_prepare_beams(void) {}
__attribute__((weak)) int process_event_limit(void) { return 4096 + 512 * shape.particles; }

/* Random numbers: SplitMix64, restarted for each point so that no point depends on another. */

static uint64_t sequence;

double mn_random(void) {
    uint64_t z = sequence += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return ((double)((z ^ z >> 31) >> 12) + 0.5) * 0x1p-52;
}

void mn_use_sequence(uint64_t seed) { sequence = seed; }

/* Fortran's `stop` would end the host program, often with status 0. It comes here instead. */

static jmp_buf *landing;
static int last_fault;

_Noreturn static void leave(int fault) {
    last_fault = fault;
    longjmp(*landing, 1);
}

_Noreturn void mn_escape(void) { leave(MN_STOPPED); }
_Noreturn void mn_refuse_tables(void) { leave(MN_TABLES_REFUSED); }

static char log_path[4096];

/* Stops with a message. It becomes the last line of the log, which the caller shows. */
_Noreturn static void leave_with(int fault, const char *message) {
    flush_log();
    FILE *log = fopen(log_path, "a");
    fprintf(log ? log : stderr, "%s\n", message);
    if (log) fclose(log);
    leave(fault);
}

_Noreturn void mn_gpu_has_failed(const char *cause) { leave_with(MN_GPU_FAILED, cause); }

_Noreturn void mn_fail(const char *format, ...) {
    char message[4096];
    va_list values;
    va_start(values, format);
    vsnprintf(message, sizeof message, format, values);
    va_end(values);
    leave_with(MN_STOPPED, message);
}

/* A bare `stop` comes without a text. */
void _gfortran_stop_string(const char *text, size_t length) {
    if (text) mn_fail("STOP %.*s", (int)length, text);
    mn_escape();
}

void _gfortran_error_stop_string(const char *text, size_t length) {
    mn_fail("ERROR STOP %.*s", (int)length, text ? text : "");
}

void _gfortran_stop_numeric(int code) { mn_fail("STOP %d", code); }
void _gfortran_error_stop_numeric(int code) { mn_fail("ERROR STOP %d", code); }
void _gfortran_exit_i4(void) { mn_escape(); }

/* A crash would lose what the Fortran last printed. The log is flushed, and the signal goes on to
 * whoever had it before. A crash within a `print` still holds the log's lock, hence the alarm. */

static const int CRASHES[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL};
static struct sigaction before[4];
static int crash;

static void watch_crashes(void (*handler)(int)) {
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_NODEFER};
    for (int i = 0; i < 4; i++)
        sigaction(CRASHES[i], handler ? &action : before + i, handler ? before + i : NULL);
}

static void pass_crash_on(int ignored) {
    (void)ignored;
    raise(crash);
}

static void flush_on_crash(int number) {
    crash = number;
    watch_crashes(NULL);
    signal(SIGALRM, pass_crash_on);
    alarm(1);
    flush_log();
    raise(crash);
}

#define CATCHING(statement)                    \
    jmp_buf here, *outer = landing;            \
    if (!outer) watch_crashes(flush_on_crash); \
    landing = &here;                           \
    if (!setjmp(here)) {                       \
        statement;                             \
        last_fault = 0;                        \
    }                                          \
    landing = outer;                           \
    if (!outer) watch_crashes(NULL);           \
    flush_log();                               \
    return last_fault

#define NEEDING(capability, statement)       \
    if (!HAS(capability)) return MN_LACKING; \
    CATCHING(statement)

int mn_try(void (*action)(void)) { CATCHING(action()); }

/* Inputs of the channel-weight network. They depend on the point alone, never on its channel. */

static float safe_log(double x) { return logf((float)(fabs(x) + 1e-12)); }

static double dot(const double *p, const double *q) {
    return p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3];
}

int mn_feature_count(int kind) {
    int n = shape.particles, out = n - shape.incoming;
    return kind == MN_FEATURES_PAPER ? 3 * out : n * (n - 1) / 2 + out + 1;
}

static void write_features(int kind, const double *momenta, double rapidity, float *out) {
    for (int i = shape.incoming; i < shape.particles; i++) {
        const double *p = momenta + 4 * i;
        double pt = sqrt(p[1] * p[1] + p[2] * p[2]) + 1e-6;
        *out++ = safe_log(pt);
        if (kind == MN_FEATURES_PAPER) {
            *out++ = asinhf((float)(p[3] / pt));
            *out++ = atan2f((float)p[2], (float)p[1]);
        }
    }
    if (kind == MN_FEATURES_PAPER) return;
    *out++ = (float)rapidity;
    for (int i = 0; i < shape.particles; i++)
        for (int j = 0; j < i; j++) *out++ = safe_log(dot(momenta + 4 * i, momenta + 4 * j));
}

static void to_laboratory(double *momenta, double rapidity, int mirrored) {
    double up = exp(rapidity), c = (up + 1 / up) / 2, s = (up - 1 / up) / 2;
    double sign = mirrored ? -1 : 1;
    for (double *p = momenta; p < momenta + 4 * shape.particles; p += 4) {
        double energy = c * p[0] + s * p[3];
        p[3] = sign * (s * p[0] + c * p[3]);
        p[2] *= sign;
        p[0] = energy;
    }
}

static void evaluate(int64_t n, int kind, const mn_batch *b, int estimate, int revisit) {
    int count = mn_feature_count(kind);
    if (HAS(MATRICES)) process_begin(n, estimate);
    for (int64_t i = 0; i < n; i++) {
        double *momenta = b->momenta + i * 4 * shape.particles, rapidity = 0;
        float *prior = b->prior + i * shape.channels, *features = b->features + i * count;
        int32_t mirrored = 0;
        b->value[i] = 0, b->bias[i] = 1, b->choice[i] = -1;
        memset(prior, 0, sizeof *prior * shape.channels);
        sequence = b->seed[i];
        if (HAS(MAPPINGS) && revisit)
            process_revisit(b->value + i, b->bias + i, b->choice + i, prior, momenta, &rapidity,
                            &mirrored, b->record + i * shape.record);
        else
            process_point(b->unit + i * shape.dims, b->channel[i] + 1,
                          b->odds + b->channel[i] * shape.choices, b->value + i, b->bias + i,
                          b->choice + i, prior, momenta, &rapidity, &mirrored,
                          b->record + i * shape.record);
        if (b->choice[i] < 0) {
            memset(features, 0, sizeof *features * count);
            memset(momenta, 0, sizeof *momenta * 4 * shape.particles);
            continue;
        }
        if (kind == MN_FEATURES_INVARIANTS) write_features(kind, momenta, rapidity, features);
        to_laboratory(momenta, rapidity, mirrored);
        if (kind == MN_FEATURES_PAPER) write_features(kind, momenta, rapidity, features);
    }
    if (HAS(MATRICES)) process_end();
}

static void refine(int64_t n, double *record, double *value, double *bias) {
    if (HAS(MATRICES)) process_begin(n, 0);
    for (int64_t i = 0; i < n; i++) process_refine(record + i * shape.record, value + i, bias + i);
    if (HAS(MATRICES)) process_end();
}

static void locate(int64_t n, const double *record, const int32_t *channel, const double *odds,
                   double *unit, double *factor) {
    for (int64_t i = 0; i < n; i++)
        process_locate(record + i * shape.record, channel[i] + 1,
                       odds + channel[i] * shape.choices, unit + i * shape.dims, factor + i);
}

static void priors(int64_t n, const double *record, float *prior) {
    for (int64_t i = 0; i < n; i++)
        process_prior(record + i * shape.record, prior + i * shape.channels);
}

static void write_events(int64_t n, const double *record, char *text, int64_t *ends) {
    for (int64_t i = 0; i < n; i++) {
        char *start = text + (i ? ends[i - 1] : 0);
        start_text(start, mn_event_limit());
        process_event(record + i * shape.record);
        if (end_of_text() == start) mn_escape();
        ends[i] = end_of_text() - text;
    }
}

static void start_log(const char *log) {
    snprintf(log_path, sizeof log_path, "%s", log);
    open_log(log, (int)strlen(log));
}

static void open_process(const char *log) {
    start_log(log);
    process_open(&shape);
    process_prepare_beams();
}

int mn_version(void) { return MN_VERSION; }
int mn_capabilities(void) { return DECLARED; }
int mn_open(const char *log, mn_shape *out) { CATCHING(open_process(log); *out = shape); }
void mn_describe(int32_t *group, int32_t *reach) { process_describe(group, reach); }
int mn_evaluate(int64_t n, int kind, const mn_batch *b) { CATCHING(evaluate(n, kind, b, 0, 0)); }
int mn_estimate(int64_t n, int kind, const mn_batch *b) { CATCHING(evaluate(n, kind, b, 1, 0)); }
int mn_event_limit(void) { return process_event_limit(); }

int mn_refine(int64_t n, double *record, double *value, double *bias) {
    CATCHING(refine(n, record, value, bias));
}

int mn_write_events(int64_t n, const double *record, char *text, int64_t *ends) {
    CATCHING(write_events(n, record, text, ends));
}

int mn_run_facts(mn_run *run) { NEEDING(MAPPINGS, process_run_facts(run)); }
int mn_diagram_facts(mn_line *lines) { NEEDING(MAPPINGS, process_diagram_facts(lines)); }
int mn_notes(int32_t *count, mn_note *notes) { NEEDING(NOTES, process_notes(count, notes)); }
int mn_log_helicities(void) { NEEDING(MATRICES, process_log_helicities()); }
int mn_use_weights(int wanted) { NEEDING(MATCHING, process_use_weights(wanted)); }
int mn_flavours(int32_t *codes) { NEEDING(MATRICES, process_flavours(codes)); }

int mn_particle_facts(mn_particle *particles, mn_pair *pairs, int32_t *codes) {
    NEEDING(MAPPINGS, process_particle_facts(particles, pairs, codes));
}

int mn_use_collider(const double *spec, mn_shape *out) {
    NEEDING(MAPPINGS, process_use_collider(spec, &shape); *out = shape);
}

int mn_use_sampler(int sampler, mn_shape *out) {
    NEEDING(MAPPINGS, process_use_sampler(sampler, &shape); *out = shape);
}

int mn_poles(int32_t *count, double *rows, int32_t *codes, int32_t *of_label) {
    NEEDING(MAPPINGS, process_poles(count, rows, codes, of_label));
}

int mn_revisit(int64_t n, int kind, const mn_batch *batch, int estimate) {
    NEEDING(MAPPINGS, evaluate(n, kind, batch, estimate, 1));
}

int mn_locate(int64_t n, const double *record, const int32_t *channel, const double *odds,
              double *unit, double *factor) {
    NEEDING(MAPPINGS, locate(n, record, channel, odds, unit, factor));
}

int mn_priors(int64_t n, const double *record, float *prior) {
    NEEDING(MAPPINGS, priors(n, record, prior));
}

int mn_replay(const double *momenta, const int32_t *codes, int label, double *value,
              double *record) {
    NEEDING(REPLAY, process_replay(momenta, codes, label + 1, value, record));
}

int mn_use_stream(const double *spec, mn_shape *out) {
    NEEDING(MATCHING, process_use_stream(spec, &shape); *out = shape);
}

int mn_write_header(char *text, int room, int64_t *size) {
    NEEDING(MATCHING, start_text(text, room); process_header(); *size = end_of_text() - text);
}

int mn_tables(int points, double *operations, double *deviation, int32_t *staged) {
    NEEDING(MATRICES, process_tables(points, operations, deviation, staged));
}

int mn_use_gpu(const char *socket, const char *kernels) {
    NEEDING(MATRICES, process_use_gpu(socket, kernels));
}

int mn_open_matrices(const char *log, mn_matrices *matrices) {
    NEEDING(MATRICES, start_log(log); process_open_matrices(matrices));
}

int mn_set_parameters(int n, const char *names, const double *values) {
    NEEDING(MATRICES, process_set_parameters(n, names, values));
}

int mn_squares(int subprocess, int n, const double *scales, const double *momenta,
               const int32_t *helicities, double *values) {
    NEEDING(MATRICES, process_squares(subprocess + 1, n, scales, momenta, helicities, values));
}

int mn_plain_square(int subprocess, const double *scales, const double *momenta,
                    const int32_t *helicity, double *value) {
    NEEDING(MATRICES, process_plain_square(subprocess + 1, scales, momenta, helicity, value));
}
