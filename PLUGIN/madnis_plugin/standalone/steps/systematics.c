/* Adds scale and PDF weights to the text of events. */
#include "systematics.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>

/* As strtod, but an exponent may start with Fortran's D. */
static const char *number(const char *at, double *value) {
    char word[64], *end;
    size_t size = 0;
    while (isspace((unsigned char)*at)) at++;
    for (; at[size] > ' ' && size < sizeof word - 1; size++)
        word[size] = at[size] == 'D' || at[size] == 'd' ? 'e' : at[size];
    word[size] = 0;
    *value = strtod(word, &end);
    return end == word ? NULL : at + (end - word);
}

const char *numbers(const char *at, int n, double *values) {
    for (int k = 0; at && k < n; k++) at = number(at, values + k);
    return at;
}

const char *after(const char *at, const char *word) {
    at = at ? strstr(at, word) : NULL;
    return at ? at + strlen(word) : NULL;
}

double coupling(const plan *p, const factor *f, double q) {
    double value = NAN;
    if (q >= 0) p->coupling(&f->set, &f->member, &q, &value);
    return value;
}

double density(const plan *p, const factor *f, int32_t code, double x, double q) {
    double xf = NAN;
    if (!code) return 1;
    if (code == -21 || code == -22) code = -code;
    if (x > 0 && x <= 1 && q >= 0) p->density(&f->set, &f->member, &code, &x, &q, &xf);
    return xf / x;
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
        for (int j = 0; j < p->per_weight; j++)
            value *= factors[stride * p->product[k * p->per_weight + j]];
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
    double *values = malloc(n * p->factors * sizeof(double));
    if (!values) return NO_MEMORY;
    const int is_nlo = p->factor->kind >= CONTRIBUTIONS;
    int status = (is_nlo ? nlo_factors : leading_factors)(p, n, texts, values);
    char *end = out;
    for (int64_t i = 0; i < n && !status; i++) {
        double head[3];
        if (!numbers(after(after(texts[i], "<event"), ">"), 3, head)) status = UNREADABLE;
        else if (!(end = put_event(end, p, texts[i], head[2], values + i, n, sums)))
            status = NOT_FINITE;
    }
    free(values);
    return status ? status : end - out;
}
