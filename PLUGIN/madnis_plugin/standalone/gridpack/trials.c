/* A gridpack's trials: points from `nis_draw`, weighed by a process library, and accepted against
 * a fixed maximum weight. The two stages are those of `run_trials` in events/trials.py. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "interface.h"
#include "kernel.h"

typedef struct {
    __typeof__(nis_draw) *draw;
    __typeof__(nis_uniform) *uniform;
    __typeof__(mn_evaluate) *evaluate;
    __typeof__(mn_refine) *refine;
    const nis_kernel *kernel;
    const nis_generator *generator;
    const nis_weights *weights;
    const mn_shape *shape;
    const double *choice_odds, *group_odds;
    int32_t kind;
    /* An estimate e is computed exactly with the chance |e| / floor, and at least `survival`. */
    double maximum, floor, survival;
} subprocess;

typedef struct {
    double total, excess; /* the weights' size, and what of it is above the maximum */
    double not_finite;
    double excess_squares; /* the sum of each trial's excess squared, for its error */
} tally;

/* For each accepted trial: its weight's sign over its bias, and how often it is written. */
typedef struct {
    double *factor, *copies;
} accepted;

enum { FORTRAN_STOPPED = 3 };

typedef struct {
    nis_points points;
    mn_batch batch;
    float *alpha;
    double *scale, *chance, *u; /* scale turns a value into a weight */
} workspace;

/* Lays the arrays out from `start`, and returns their size. */
static size_t arrange(workspace *w, const subprocess *s, size_t n, uintptr_t start) {
    const mn_shape *shape = s->shape;
    size_t used = 0;
#define TAKE(array, width) \
    (array = (void *)(start + used), used += (n * (width) * sizeof *array + 63) / 64 * 64)
    TAKE(w->points.channel, 1), TAKE(w->points.x, shape->dims), TAKE(w->points.density, 1);
    TAKE(w->points.unit, shape->dims), TAKE(w->points.jacobian, 1), TAKE(w->points.seed, 1);
    TAKE(w->batch.value, 1), TAKE(w->batch.bias, 1), TAKE(w->batch.choice, 1);
    TAKE(w->batch.prior, shape->channels), TAKE(w->batch.features, s->weights->features);
    TAKE(w->batch.momenta, 4 * shape->particles);
    TAKE(w->alpha, 1), TAKE(w->scale, 1), TAKE(w->chance, 1), TAKE(w->u, 1);
    w->batch.unit = w->points.unit, w->batch.channel = w->points.channel;
    w->batch.seed = w->points.seed, w->batch.odds = s->choice_odds;
    return used;
}

#define MOVE(array, width, to, from) \
    memmove(array + (to) * (width), array + (from) * (width), (width) * sizeof *array)

static void move_point(const subprocess *s, const mn_batch *b, int64_t to, int64_t from) {
    MOVE(b->record, s->shape->record, to, from);
    b->value[to] = b->value[from], b->bias[to] = b->bias[from];
}

/* Each of the next three steps moves the rows that it keeps to the front, and counts them. */
static int64_t keep_non_zero(const subprocess *s, workspace *w, int64_t n, tally *t) {
    const nis_points *p = &w->points;
    const mn_batch *b = &w->batch;
    int64_t m = 0;
    for (int64_t i = 0; i < n; i++) {
        t->not_finite += !isfinite(b->value[i]);
        if (!isfinite(b->value[i]) || b->value[i] == 0) continue;
        double odds = s->group_odds[p->group[i]] * s->generator->member_odds[p->channel[i]];
        w->scale[m] = p->jacobian[i] / (p->density[i] * odds);
        p->channel[m] = p->channel[i];
        MOVE(b->prior, s->shape->channels, m, i), MOVE(b->features, s->weights->features, m, i);
        move_point(s, b, m++, i);
    }
    return m;
}

static int64_t screen(const subprocess *s, workspace *w, int64_t n, uint64_t key, tally *t) {
    int64_t m = 0;
    for (int64_t i = 0; i < n; i++) {
        double scale = w->scale[i] * w->alpha[i], size = fabs(w->batch.value[i]) * scale;
        t->not_finite += !isfinite(size);
        if (!isfinite(size) || size == 0) continue;
        t->total += size;
        double chance = fmin(1, fmax(size / s->floor, s->survival)), u = s->uniform(key, i);
        if (u >= chance) continue;
        w->scale[m] = scale, w->chance[m] = chance, w->u[m] = u;
        move_point(s, &w->batch, m++, i);
    }
    return m;
}

/* A trial of weight w is written w / maximum times on average, so none is cut off. */
static int64_t accept(const subprocess *s, workspace *w, int64_t n, const accepted *out, tally *t) {
    int64_t m = 0;
    for (int64_t i = 0; i < n; i++) {
        double weight = w->batch.value[i] * w->scale[i];
        t->not_finite += !isfinite(weight);
        if (!isfinite(weight) || fabs(weight) <= s->maximum * w->u[i]) continue;
        double excess = fmax(fabs(weight) / w->chance[i] - s->maximum, 0);
        t->excess += excess, t->excess_squares += excess * excess;
        out->factor[m] = copysign(1, weight) / w->batch.bias[i];
        out->copies[m] = ceil((fabs(weight) / s->maximum - w->u[i]) / w->chance[i]);
        move_point(s, &w->batch, m++, i);
    }
    return m;
}

static int64_t run(const subprocess *s, workspace *w, int64_t n, const uint64_t keys[2],
                   const accepted *out, tally *t) {
    const mn_batch *b = &w->batch;
    int status = s->draw(s->kernel, s->generator, keys[0], 0, n, &w->points);
    if (status) return -status;
    if (s->evaluate(n, s->kind, b)) return -FORTRAN_STOPPED;
    n = keep_non_zero(s, w, n, t);
    if (s->kernel->weights(s->weights, n, b->channel, b->features, b->prior, w->alpha, NULL, NULL))
        return -NIS_NO_MEMORY;
    n = screen(s, w, n, keys[1], t);
    if (s->refine(n, b->record, b->value, b->bias)) return -FORTRAN_STOPPED;
    return accept(s, w, n, out, t);
}

/* One trial in each of the sorted groups. Leaves the record of each accepted one, with its
 * `factor` and its `copies`. Returns how many they are, or a status below 0. */
int64_t trials(const subprocess *s, int64_t n, const int32_t *group, const uint64_t keys[2],
               double *record, double *factor, double *copies, tally *t) {
    workspace w = {.points.group = group, .batch.record = record};
    void *memory = malloc(arrange(&w, s, n, 0));
    if (!memory) return -NIS_NO_MEMORY;
    arrange(&w, s, n, (uintptr_t)memory);
    int64_t count = run(s, &w, n, keys, &(accepted){factor, copies}, t);
    free(memory);
    return count;
}
