/* The weights of NLO events, from their <mgrwgt> blocks.
 *
 * A block lists sets of momenta, and then the event's contributions. Each of these is
 *
 *     (w0 + wR ln(muR^2 / Q^2) + wF ln(muF^2 / Q^2)) g(muR)^power f1(x1, muF) f2(x2, muF).
 *
 * An event's contributions share most of their scales and densities, which are computed once. */
#include <math.h>

#include "systematics.h"

enum { MOST_LEGS = 16, SCALE_CHOICES = 4, ENERGY = 0, PX, PY, PZ };
/* MG5 gives a real emission the Born's momenta if its pair's mass squared is below this times s. */
static const double SINGULAR = 1e-8;

typedef struct {
    double w0, wR, wF, stored, x[2], Q2;
    double muR2[SCALE_CHOICES], muF2[SCALE_CHOICES];
    double stand_in; /* for densities that LHAPDF gives as 0, if the stored value had others */
    int power, legs, code[MOST_LEGS];
    int pair[2], merged_code;  /* the two legs that are one in the Born, in rising order */
    int momenta, born_momenta; /* the numbers of two sets, from 0 */
    /* The event's first contribution with the same scales, and with the same density of a beam. */
    int same_scales, same_density[2];
    double logR, logF, g, f[2]; /* under the present factor */
} contribution;

typedef struct {
    int n;
    contribution *all;
} event;

typedef double vector[4];

static int is_within(double value, int least, int most) { return value >= least && value <= most; }

static const char *read_contribution(const char *at, int sets, contribution *c) {
    enum { POWER = 1, X1, X2, Q2, MUR2, MUF2, BORN = 8, REAL, TYPE, I = 12, J, MERGED, VALUE, BIAS };
    double head[6], code[MOST_LEGS], tail[BIAS + 1];
    if (!(at = numbers(at, 6, head)) || !is_within(head[5], 3, MOST_LEGS)) return NULL;
    const int legs = head[5];
    if (!(at = numbers(numbers(at, legs, code), BIAS + 1, tail))) return NULL;
    if (!is_within(tail[I], 1, legs) || !is_within(tail[J], 1, legs)) return NULL;
    const int type = tail[TYPE], is_real = type == 1 || (type >= 11 && type <= 13);
    const double bias = tail[BIAS], momenta = tail[is_real ? REAL : BORN];
    if (!is_within(tail[BORN], 1, sets) || !is_within(momenta, 1, sets)) return NULL;
    *c = (contribution){
        .w0 = head[0] / bias, .wR = head[1] / bias, .wF = head[2] / bias,
        .stored = tail[VALUE] / bias, .x = {tail[X1], tail[X2]},
        .Q2 = tail[Q2], .muR2 = {tail[MUR2]}, .muF2 = {tail[MUF2]},
        .power = tail[POWER], .legs = legs, .merged_code = tail[MERGED],
        .pair = {fmin(tail[I], tail[J]) - 1, fmax(tail[I], tail[J]) - 1},
        .momenta = momenta - 1, .born_momenta = tail[BORN] - 1,
    };
    for (int k = 0; k < legs; k++) c->code[k] = code[k];
    return at;
}

static double mass_squared(const vector p) {
    return p[ENERGY] * p[ENERGY] - p[PX] * p[PX] - p[PY] * p[PY] - p[PZ] * p[PZ];
}

/* Gives the one leg that stands for a contribution's pair. The first two legs are incoming. */
static void merge(const contribution *c, vector *p, vector sum) {
    const double sign = c->pair[0] < 2 ? -1 : 1;
    for (int d = 0; d < 4; d++) sum[d] = p[c->pair[0]][d] + sign * p[c->pair[1]][d];
}

static int is_born(const contribution *c) { return c->momenta == c->born_momenta; }

static int is_singular(const contribution *c, vector *p) {
    vector pair, beams;
    merge(c, p, pair);
    for (int d = 0; d < 4; d++) beams[d] = p[0][d] + p[1][d];
    return fabs(mass_squared(pair)) / mass_squared(beams) < SINGULAR;
}

/* Moves singular emissions to the end, with the Born's momenta. MG5 takes each out of the list
 * that it is going through, and so passes over the next one of that set. */
static void take_singular_as_born(event *e, int set, vector *p) {
    for (int k = 0, left = e->n, skips = 0; left--;) {
        contribution c = e->all[k++];
        if (c.momenta != set) continue;
        skips = !skips && !is_born(&c) && is_singular(&c, p);
        if (!skips) continue;
        c.momenta = c.born_momenta, k--;
        memmove(e->all + k, e->all + k + 1, (e->n - 1 - k) * sizeof c);
        e->all[e->n - 1] = c;
    }
}

/* Lists a contribution's flavours, and returns how many they are. */
static int flavours(const contribution *c, int *code) {
    int n = 0;
    for (int k = 0; k < c->legs; k++)
        if (!is_born(c) || k != c->pair[1])
            code[n++] = is_born(c) && k == c->pair[0] ? c->merged_code : c->code[k];
    return n;
}

static int has_same_legs(const contribution *a, const contribution *b) {
    int of_a[MOST_LEGS], of_b[MOST_LEGS];
    const int n = flavours(a, of_a);
    return a->momenta == b->momenta && n == flavours(b, of_b) &&
           !memcmp(of_a, of_b, n * sizeof *of_a);
}

/* The choices are: the transverse energy, the transverse masses, and their half. They come from
 * the first contribution with these momenta and flavours, which is the `leader`. */
static void choose_scales(contribution *c, const contribution *leader, vector *p) {
    double scale[SCALE_CHOICES] = {0};
    for (int k = 0; k < leader->legs; k++) {
        if (is_born(leader) && k == leader->pair[1]) continue;
        vector q;
        memcpy(q, p[k], sizeof q);
        if (is_born(leader) && k == leader->pair[0]) merge(leader, p, q);
        const double pt = sqrt(q[PX] * q[PX] + q[PY] * q[PY]);
        if (pt > 0) scale[1] += q[ENERGY] * pt / sqrt(pt * pt + q[PZ] * q[PZ]);
        scale[2] += sqrt(fmax(0, mass_squared(q) + pt * pt));
    }
    scale[3] = scale[2] / 2;
    for (int k = 1; k < SCALE_CHOICES; k++) c->muR2[k] = c->muF2[k] = fmax(1, scale[k] * scale[k]);
}

static int add_dynamical_scales(const char *at, int sets, event *e) {
    const int legs = e->all->legs;
    vector *p = malloc(sets * legs * sizeof *p);
    const int status = !p ? NO_MEMORY : numbers(at, 4 * sets * legs, *p) ? 0 : UNREADABLE;
    for (int set = 0; set < sets && !status; set++) take_singular_as_born(e, set, p + set * legs);
    for (contribution *c = e->all; c < e->all + e->n && !status; c++) {
        const contribution *leader = e->all;
        while (!has_same_legs(leader, c)) leader++;
        choose_scales(c, leader, p + c->momenta * legs);
    }
    free(p);
    return status;
}

static int has_same_scales(const contribution *a, const contribution *b) {
    return a->Q2 == b->Q2 && !memcmp(a->muR2, b->muR2, sizeof a->muR2) &&
           !memcmp(a->muF2, b->muF2, sizeof a->muF2);
}

static int has_same_density(const contribution *a, const contribution *b, int beam) {
    return a->same_scales == b->same_scales && a->code[beam] == b->code[beam] &&
           a->x[beam] == b->x[beam];
}

static void find_what_is_shared(event *e) {
    for (contribution *c = e->all; c < e->all + e->n; c++) {
        while (!has_same_scales(e->all + c->same_scales, c)) c->same_scales++;
        for (int beam = 0; beam < 2; beam++)
            while (!has_same_density(e->all + c->same_density[beam], c, beam))
                c->same_density[beam]++;
    }
}

/* A line of momenta has four words, and a contribution's has more. */
static const char *after_momenta(const char *at) {
    for (const char *line = at; line && *at;) {
        int words = 0;
        for (line = at; *at && *at != '\n'; at++) words += *at > ' ' && at[1] <= ' ';
        if (words > 4) return line;
        at += *at == '\n';
    }
    return NULL;
}

static int read_event(const char *text, int needs_momenta, event *e) {
    enum { MOST = 1 << 20 };
    double head[4];
    const char *momenta = numbers(after(text, "<mgrwgt>"), 4, head);
    if (!momenta || !is_within(head[1], 1, MOST) || !is_within(head[2], 1, MOST)) return UNREADABLE;
    const int sets = head[2];
    e->n = head[1];
    if (!(e->all = malloc(e->n * sizeof *e->all))) return NO_MEMORY;
    const char *at = after_momenta(momenta);
    for (int k = 0; k < e->n; k++)
        if (!(at = read_contribution(at, sets, e->all + k)) || e->all[k].legs != e->all->legs)
            return UNREADABLE;
    const int status = needs_momenta ? add_dynamical_scales(momenta, sets, e) : 0;
    find_what_is_shared(e);
    return status;
}

static double stored_sum(const event *e) {
    double sum = 0;
    for (int k = 0; k < e->n; k++) sum += e->all[k].stored;
    return sum;
}

static double computed_sum(const plan *p, const factor *f, event *e) {
    double sum = 0;
    for (int k = 0; k < e->n; k++) {
        contribution *c = e->all + k;
        const contribution *scales = e->all + c->same_scales;
        const double muR2 = f->scale * f->scale * c->muR2[f->choice];
        const double muF2 = f->second_scale * f->second_scale * c->muF2[f->choice];
        if (scales == c) {
            c->logR = log(muR2 / c->Q2), c->logF = log(muF2 / c->Q2);
            c->g = sqrt(4 * M_PI * coupling(p, f, muR2));
        }
        double densities = 1;
        for (int beam = 0; beam < 2; beam++) {
            if (c->same_density[beam] == k)
                c->f[beam] = density(p, f, p->sign[beam] * c->code[beam], c->x[beam], muF2);
            densities *= e->all[c->same_density[beam]].f[beam];
        }
        double value = c->w0 + c->wR * scales->logR + c->wF * scales->logF;
        value *= __builtin_powi(scales->g, c->power);
        if (!densities && f == p->factor && value) c->stand_in = c->stored / value;
        sum += value * (densities || f->choice ? densities : c->stand_in);
    }
    return sum;
}

int nlo_factors(const plan *p, int64_t n, const char *const *texts, double *values) {
    event *events = calloc(n, sizeof(event));
    if (!events) return NO_MEMORY;
    int status = 0, needs_momenta = 0;
    for (int k = 0; k < p->factors; k++) needs_momenta |= p->factor[k].choice;
    for (int64_t i = 0; i < n && !status; i++)
        status = read_event(texts[i], needs_momenta, events + i);
    /* One factor at a time, so that its grid stays in cache. */
    for (const factor *f = p->factor; f < p->factor + p->factors && !status; f++)
        for (event *e = events; e < events + n; e++)
            *values++ = f->kind == STORED ? stored_sum(e) : computed_sum(p, f, e);
    for (int64_t i = 0; i < n; i++) free(events[i].all);
    free(events);
    return status;
}
