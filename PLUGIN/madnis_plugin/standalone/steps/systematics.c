/* Scale and PDF weights of leading-order events, from their <mgrwt> blocks. See systematics.py. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_STEPS = 16, SCALE_CHOICES = 5 };
enum { NO_MEMORY = -1, UNREADABLE = -2, NOT_FINITE = -3 };
/* A weight is the product of one factor of each kind. */
enum { COUPLING, DENSITIES, EMISSIONS, KINDS };

typedef struct {
    int32_t kind, set, member;
    int32_t choice; /* dynamical_scale_choice, with 0 for the event's own scales */
    double scale, emission_scale;
} factor;

typedef struct {
    /* LHAPDF's interface for Fortran. */
    void (*density)(const int32_t *set, const int32_t *member, const int32_t *code, const double *x,
                    const double *q, double *xf);
    void (*coupling)(const int32_t *set, const int32_t *member, const double *q, double *value);
    int32_t sign[2]; /* of each beam: 1 for protons, -1 for antiprotons, and else 0 */
    int32_t factors, weights;
    const factor *factor;
    const int32_t *product; /* (weights, KINDS) rows of `factor`; the first weight is the central */
    const char *const *tag; /* (weights,) the text before each value */
} plan;

typedef struct {
    int n;
    double code[MOST_STEPS], x[MOST_STEPS], q[MOST_STEPS];
} history;

typedef struct {
    double weight, power, scale[SCALE_CHOICES], emission[MOST_STEPS];
    int emissions;
    history beam[2];
} event;

/* Each reader returns where it stopped. It gives NULL on a fault, and passes NULL on. */
static const char *numbers(const char *at, int n, double *values) {
    for (int k = 0; at && k < n; k++) {
        char *end;
        values[k] = strtod(at, &end);
        at = end == at ? NULL : end;
    }
    return at;
}

static const char *count(const char *at, int *n) {
    double value = 0;
    at = numbers(at, 1, &value);
    *n = value >= 0 && value <= MOST_STEPS ? (int)value : 0;
    return *n == value ? at : NULL;
}

static const char *after(const char *at, const char *word) {
    at = at ? strstr(at, word) : NULL;
    return at ? at + strlen(word) : NULL;
}

/* The choices are: the transverse energy, the transverse masses, their half, and sqrt(s). */
static const char *read_particles(const char *at, event *e) {
    enum { STATUS = 1, PX = 6, PY, PZ, ENERGY, COLUMNS = 13 };
    double head[6] = {0}, p[COLUMNS], in[4] = {0}, *scale = e->scale;
    at = numbers(after(after(at, "<event"), ">"), 6, head);
    e->weight = head[2], scale[1] = scale[2] = 0;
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

/* LHAPDF would end the program on an argument out of its range. */
static double coupling(const plan *p, const factor *f, double q) {
    double value = NAN;
    if (q >= 0) p->coupling(&f->set, &f->member, &q, &value);
    return value;
}

static double density(const plan *p, const factor *f, int32_t code, double x, double q) {
    double xf = NAN;
    if (!code) return 1;
    if (code == -21 || code == -22) code = -code;
    if (x > 0 && x <= 1 && q >= 0) p->density(&f->set, &f->member, &code, &x, &q, &xf);
    return xf / x;
}

/* A merged event has a ratio of densities for each step of its clustering. */
static double densities(const plan *p, const factor *f, const event *e, int beam) {
    const history *h = &e->beam[beam];
    const int sign = p->sign[beam], last = h->n - 1;
    if (!sign || last < 0) return 1;
    const double hard = f->scale * (f->choice ? e->scale[f->choice] : h->q[last]);
    double value = hard ? density(p, f, sign * h->code[last], h->x[last], hard) : 1;
    for (int k = 0; k < last; k++) {
        const double q = fmin(f->emission_scale * h->q[k], hard), code = sign * h->code[k];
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

static char *put(char *out, const char *text, size_t size) {
    return (char *)memcpy(out, text, size) + size;
}

/* As "%+13.7e", which takes ten times as long. It is left the values that are hard to round. */
static char *put_number(char *out, double value) {
    static const double ten[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10,
                                 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21};
    const double size = fabs(value);
    const int power = size > 1e-13 && size < 1e20 ? (int)floor(log10(size)) : 0;
    const double scaled = power > 7 ? size / ten[power - 7] : size * ten[7 - power];
    if (!(scaled > 1e7 && scaled < 1e8 - 1) || fabs(scaled - floor(scaled) - 0.5) < 1e-6)
        return out + sprintf(out, "%+13.7e", value);
    out[0] = value < 0 ? '-' : '+', out[2] = '.', out[10] = 'e', out[11] = power < 0 ? '-' : '+';
    out[12] = '0' + abs(power) / 10, out[13] = '0' + abs(power) % 10;
    int32_t digits = (int32_t)(scaled + 0.5);
    for (int k = 9; k > 2; k--, digits /= 10) out[k] = '0' + digits % 10;
    out[1] = '0' + digits;
    return out + 14;
}

/* `factors` has the event's value of each factor, `stride` apart. */
static char *put_event(char *out, const plan *p, const char *text, double weight,
                       const double *factors, int64_t stride, double *sums) {
    const char *others = strstr(text, "</rwgt>");
    out = put(out, text, others ? (size_t)(others - text) : strlen(text));
    if (!others) out = stpcpy(out, "<rwgt>\n");
    double central = 0;
    for (int k = 0; k < p->weights; k++) {
        double value = 1;
        for (int j = 0; j < KINDS; j++) value *= factors[stride * p->product[k * KINDS + j]];
        if (!k) central = value;
        value = weight * value / central, sums[k] += value;
        if (!isfinite(value)) return NULL;
        if (k) out = stpcpy(put_number(stpcpy(out, p->tag[k]), value), " </wgt>\n");
    }
    return stpcpy(stpcpy(out, others ? others : "</rwgt>\n"), "</event>\n");
}

/* Writes n events, given without their end tags, with their weights. Adds these to `sums`.
 * Returns the bytes written, or a status below 0. */
int64_t add_weights(const plan *p, int64_t n, const char *const *texts, char *out, double *sums) {
    event *events = malloc(n * (sizeof(event) + p->factors * sizeof(double)));
    if (!events) return NO_MEMORY;
    double *values = (double *)(events + n);
    int64_t status = 0;
    for (int64_t i = 0; i < n; i++)
        if (!read_event(texts[i], events + i)) status = UNREADABLE;
    /* One factor at a time, so that its grid stays in cache. */
    for (int k = 0; k < p->factors && !status; k++)
        for (int64_t i = 0; i < n; i++) values[k * n + i] = evaluate(p, p->factor + k, events + i);
    char *end = out;
    for (int64_t i = 0; i < n && !status; i++)
        if (!(end = put_event(end, p, texts[i], events[i].weight, values + i, n, sums)))
            status = NOT_FINITE;
    free(events);
    return status ? status : end - out;
}
