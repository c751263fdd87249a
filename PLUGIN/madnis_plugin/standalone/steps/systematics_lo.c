/* The factors of the weights of leading-order events, from their <mgrwt> blocks. */
#include <math.h>

#include "systematics.h"

enum { MOST_STEPS = 16, SCALE_CHOICES = 5 };

typedef struct {
    int n;
    double code[MOST_STEPS], x[MOST_STEPS], q[MOST_STEPS];
} history;

typedef struct {
    double power, scale[SCALE_CHOICES], emission[MOST_STEPS];
    int emissions;
    history beam[2];
} event;

static const char *count(const char *at, int *n) {
    double value = 0;
    at = numbers(at, 1, &value);
    *n = value >= 0 && value <= MOST_STEPS ? (int)value : 0;
    return *n == value ? at : NULL;
}

/* The choices are: the transverse energy, the transverse masses, their half, and sqrt(s). */
static const char *read_particles(const char *at, event *e) {
    enum { STATUS = 1, PX = 6, PY, PZ, ENERGY, COLUMNS = 13 };
    double head[6] = {0}, p[COLUMNS], in[4] = {0}, *scale = e->scale;
    at = numbers(after(after(at, "<event"), ">"), 6, head);
    scale[1] = scale[2] = 0;
    for (int k = 0; k < head[0] && (at = numbers(at, COLUMNS, p)); k++) {
        double pt2 = p[PX] * p[PX] + p[PY] * p[PY], pz2 = p[PZ] * p[PZ];
        for (int d = 0; d < 4 && p[STATUS] == -1; d++) in[d] += p[PX + d];
        if (p[STATUS] != 1) continue;
        if (pt2 > 0) scale[1] += p[ENERGY] * sqrt(pt2 / (pt2 + pz2));
        scale[2] += sqrt(p[ENERGY] * p[ENERGY] - pz2);
    }
    scale[3] = scale[2] / 2;
    scale[4] = sqrt(in[3] * in[3] - in[0] * in[0] - in[1] * in[1] - in[2] * in[2]);
    return at;
}

static int read_event(const char *at, event *e) {
    at = numbers(after(read_particles(at, e), "<rscale>"), 1, &e->power);
    at = count(after(numbers(at, 1, e->scale), "<asrwt>"), &e->emissions);
    at = numbers(at, e->emissions, e->emission);
    e->beam[0].n = e->beam[1].n = 0;
    for (int k = 0; k < 2 && (at = after(at, "<pdfrwt beam=")); k++) {
        history *h = &e->beam[at[0] == '2' || at[1] == '2'];
        at = count(after(at, ">"), &h->n);
        at = numbers(numbers(numbers(at, h->n, h->code), h->n, h->x), h->n, h->q);
    }
    return at != NULL;
}

/* A merged event has a ratio of densities for each step of its clustering. */
static double densities(const plan *p, const factor *f, const event *e, int beam) {
    const history *h = &e->beam[beam];
    const int sign = p->sign[beam], last = h->n - 1;
    if (!sign || last < 0) return 1;
    const double hard = f->scale * (f->choice ? e->scale[f->choice] : h->q[last]);
    double value = hard ? density(p, f, sign * h->code[last], h->x[last], hard) : 1;
    for (int k = 0; k < last; k++) {
        const double q = fmin(f->second_scale * h->q[k], hard), code = sign * h->code[k];
        value *= density(p, f, code, h->x[k], q) / density(p, f, code, h->x[k + 1], q);
    }
    return value;
}

static double evaluate(const plan *p, const factor *f, const event *e) {
    if (f->kind == DENSITIES) return densities(p, f, e, 0) * densities(p, f, e, 1);
    if (f->kind == COUPLING)
        return e->power ? pow(coupling(p, f, f->scale * e->scale[f->choice]), e->power) : 1;
    double value = 1;
    for (int k = 0; k < e->emissions; k++) value *= coupling(p, f, f->scale * e->emission[k]);
    return value;
}

int leading_factors(const plan *p, int64_t n, const char *const *texts, double *values) {
    event *events = malloc(n * sizeof(event));
    int status = events ? 0 : NO_MEMORY;
    for (int64_t i = 0; i < n && !status; i++)
        if (!read_event(texts[i], events + i)) status = UNREADABLE;
    /* One factor at a time, so that its grid stays in cache. */
    for (int k = 0; k < p->factors && !status; k++)
        for (int64_t i = 0; i < n; i++) values[k * n + i] = evaluate(p, p->factor + k, events + i);
    free(events);
    return status;
}
