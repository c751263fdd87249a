/* What the loops for scale and PDF weights share. See systematics.py. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { NO_MEMORY = -1, UNREADABLE = -2, NOT_FINITE = -3 };
/* At leading order, a weight is the product of one factor of each of the first three kinds. At NLO
 * it is one sum over the event's contributions: computed anew, or of their stored values. */
enum { COUPLING, DENSITIES, EMISSIONS, CONTRIBUTIONS, STORED };

typedef struct {
    int32_t kind, set, member;
    int32_t choice; /* dynamical_scale_choice, with 0 for the event's own scales */
    /* What multiplies the kind's scale; and that of the emissions, or at NLO of the densities. */
    double scale, second_scale;
} factor;

typedef struct {
    /* LHAPDF's interface for Fortran. At NLO, q is the scale squared. */
    void (*density)(const int32_t *set, const int32_t *member, const int32_t *code, const double *x,
                    const double *q, double *xf);
    void (*coupling)(const int32_t *set, const int32_t *member, const double *q, double *value);
    int32_t sign[2]; /* of each beam: 1 for protons, -1 for antiprotons, and else 0 */
    int32_t factors, weights, per_weight;
    const factor *factor;
    const int32_t *product; /* (weights, per_weight) rows of `factor`; the first is the central */
    const char *const *tag; /* (weights,) the text before each value */
} plan;

/* The library shows only `add_weights`. */
#pragma GCC visibility push(hidden)

/* Each fills `values`, of shape (factors, n), for n events. It returns 0, or a status below 0. */
int leading_factors(const plan *p, int64_t n, const char *const *texts, double *values);
int nlo_factors(const plan *p, int64_t n, const char *const *texts, double *values);

/* LHAPDF would end the program on an argument out of its range. These two give NaN. */
double coupling(const plan *p, const factor *f, double q);
double density(const plan *p, const factor *f, int32_t code, double x, double q);

/* Each reader returns where it stopped. It gives NULL on a fault, and passes NULL on. */
const char *numbers(const char *at, int n, double *values);
const char *after(const char *at, const char *word);

#pragma GCC visibility pop
