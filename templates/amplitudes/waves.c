/* The wavefunctions of external particles, in the conventions of HELAS: a chiral basis, and the spin
 * along z for a particle at rest. Up to spin 1, the order of the arithmetic gives HELAS's bits. */
#include <complex.h>
#include <math.h>

#include "table.h"

typedef double complex number;

static double at_most(double x, double bound) { return x < bound ? x : bound; }
static double positive_part(double x) { return x > 0 ? x : 0; }

/* Returns the length of the three-momentum, which rounding must not take past the energy. */
static double length(const double *p) { return at_most(sqrt(p[1] * p[1] + p[2] * p[2] + p[3] * p[3]), p[0]); }

/* Writes u(p) for the sign 1 and v(p) for -1. Each half is a multiple of the two-spinor (upper,
 * lower), whose spin is along the momentum if `along` is 1, and else against it. */
static void spinor(const double *p, double mass, int helicity, int sign, int barred, number *u) {
    const int along = helicity * sign;
    const double size = mass != 0 ? length(p) : p[0];
    const number transverse = CMPLX(along * p[1], p[2]);
    double large = 1, small = 0, first;
    number second;
    if (mass == 0) {
        first = sign * sqrt(positive_part(p[0] + p[3])) * (p[1] != 0 || p[2] != 0 || p[3] >= 0);
        second = first != 0 ? transverse / first : -helicity * sqrt(2 * p[0]);
    } else if (size == 0) {
        large = sign * sqrt(fabs(mass));
        small = copysign(large, mass);
        first = 1;
        second = 0;
    } else {
        const double forward = positive_part(size + p[3]);
        large = sign * sqrt(p[0] + size);
        small = mass / fabs(large);
        first = sqrt(forward * 0.5 / size);
        second = forward != 0 ? transverse / sqrt(2 * size * forward) : -along;
    }
    if (barred) second = conj(second);
    const number upper = along > 0 ? first : second, lower = along > 0 ? second : first;
    /* The large half is the right-handed one for `along` = 1, and the bar exchanges the halves. */
    const int at = (along > 0) != barred ? 2 : 0;
    u[at] = large * upper;
    u[at + 1] = large * lower;
    u[2 - at] = small * upper;
    u[3 - at] = small * lower;
}

/* Writes the polarisation vector, which is conjugated for the sign 1. `size` is |p|. */
static void polarisation(const double *p, double size, double mass, int helicity, int sign, number *e) {
    const double half = sqrt(0.5), pt = at_most(sqrt(p[1] * p[1] + p[2] * p[2]), size);
    e[0] = e[1] = e[2] = e[3] = 0;
    if (helicity == 0 && size == 0) {
        e[3] = 1;
    } else if (helicity == 0) {
        const double boost = p[0] / (mass * size);
        e[0] = size / mass;
        for (int k = 1; k < 4; k++) e[k] = p[k] * boost;
    } else if (pt == 0) {
        e[1] = -helicity * half;
        e[2] = CMPLX(0, sign * (size == 0 ? half : copysign(half, p[3])));
    } else {
        const double slope = p[3] / (size * pt) * half * helicity;
        e[1] = CMPLX(-p[1] * slope, -sign * p[2] / pt * half);
        e[2] = CMPLX(-p[2] * slope, sign * p[1] / pt * half);
        e[3] = helicity * pt / size * half;
    }
}

/* Couples spin 1 to spin 1/2, or to spin 1 for a tensor, with Clebsch-Gordan coefficients. */
static void coupled(const state *of, const double *p, double mass, int helicity, number *wave) {
    const int is_tensor = of->kind == TENSOR, barred = of->kind == BARRED_VECTOR_SPINOR;
    const int sign = of->kind == VECTOR_SPINOR ? -of->sign : of->sign, most = is_tensor ? 2 : 3;
    const double pt = sqrt(p[1] * p[1] + p[2] * p[2]);
    for (int k = 0; k < 16; k++) wave[k] = 0;
    for (int first = -1; first <= 1; first++) {
        /* The helicities of fermions are doubled. */
        const int second = helicity - (is_tensor ? first : 2 * first), extreme = helicity * helicity == most * most;
        if (second < -1 || second > 1 || (mass == 0 && !extreme)) continue;
        number e[4], other[4], factor;
        polarisation(p, length(p), mass, first, sign, e);
        if (is_tensor) {
            polarisation(p, length(p), mass, second, sign, other);
            factor = sqrt(extreme ? 1 : helicity ? 1. / 2 : first ? 1. / 6 : 2. / 3);
        } else {
            spinor(p, mass, second, of->sign, barred, other);
            factor = sqrt(extreme ? 1 : first ? 1. / 3 : 2. / 3);
            /* This azimuthal phase aligns the conventions of the spinors with those of the vectors. */
            if (second < 0) factor *= pt != 0 ? CMPLX(p[1], -sign * p[2]) / pt : p[3] < 0 ? -1 : 1;
        }
        for (int k = 0; k < 16; k++) wave[k] += factor * e[k / 4] * other[k % 4];
    }
}

void mn_external_wave(const state *of, const double *p, double mass, int helicity, double *wave) {
    /* The momentum flows out of the diagram. */
    const int kind = of->kind, flow = kind == SPINOR || kind == VECTOR_SPINOR ? -of->sign : of->sign;
    number *components = (number *)(wave + MOMENTUM);
    wave[0] = flow * p[0];
    wave[1] = flow * p[3];
    wave[2] = flow * p[1];
    wave[3] = flow * p[2];
    if (kind == SCALAR)
        components[0] = 1;
    else if (kind == SPINOR || kind == BARRED_SPINOR)
        spinor(p, mass, helicity, of->sign, kind == BARRED_SPINOR, components);
    else if (kind == VECTOR)
        polarisation(p, mass != 0 ? length(p) : p[0], mass, helicity, of->sign, components);
    else
        coupled(of, p, mass, helicity, components);
}
