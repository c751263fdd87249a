/* Les Houches events in MG5's column layout. printf would cost more than most matrix elements. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

_Noreturn void mn_fail(const char *format, ...);

/* No real takes more bytes than " -1.0123456789e-308" with its closing zero, and no integer more
 * than 12 with its space. So a particle's line fits, with 7 integers, 5 reals and 22 other bytes. */
enum { LONGEST_REAL = 20, LONGEST_LINE = 7 * 12 + 5 * LONGEST_REAL + 22 };

static char *at, *end;
static int event_room;

/* The next event goes to `text`, and may take `room` bytes. */
void start_text(char *text, int room) { at = text, end = text + room, event_room = room; }
char *end_of_text(void) { return at; }

/* Called once for many bytes, so that the digits need no check of their own. */
static void require_room(int64_t bytes) {
    if (bytes > end - at)
        mn_fail("The text of an event is longer than the %d bytes that it may take.", event_room);
}

static void put_digits(uint64_t number, int count) {
    for (int i = count; i--; number /= 10) at[i] = (char)('0' + number % 10);
    at += count;
}

static void put_integer(int number, int width) {
    unsigned size = number < 0 ? -(unsigned)number : (unsigned)number;
    int digits = 1;
    for (unsigned rest = size; rest >= 10; rest /= 10) digits++;
    for (int i = digits + (number < 0); i < width; i++) *at++ = ' ';
    if (number < 0) *at++ = '-';
    put_digits(size, digits);
}

/* " %.*e", or " %+.*e" if `sign` is set. */
static void put_real(double x, int decimals, int sign) {
    static const double TEN[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9, 1e10,
                                 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20};
    double size = fabs(x);
    if (size != 0 && !(size > 1e-8 && size < 1e6)) {
        at += snprintf(at, LONGEST_REAL, sign ? " %+.*e" : " %.*e", decimals, x);
        return;
    }
    int exponent = size == 0 ? 0 : 5;
    while (size != 0 && size * TEN[decimals - exponent] < TEN[decimals]) exponent--;
    uint64_t unit = (uint64_t)TEN[decimals];
    uint64_t digits = (uint64_t)(size * TEN[decimals - exponent] + 0.5);
    if (digits >= 10 * unit) digits /= 10, exponent++;
    *at++ = ' ';
    if (signbit(x) || sign) *at++ = signbit(x) ? '-' : '+';
    put_digits(digits / unit, 1);
    *at++ = '.';
    put_digits(digits % unit, decimals);
    *at++ = 'e';
    *at++ = exponent < 0 ? '-' : '+';
    put_digits((uint64_t)(exponent < 0 ? -exponent : exponent), 2);
}

void mn_put_line(const char *line, int length) {
    if (length < 0) mn_fail("A line of an event has the length %d.", length);
    require_room((int64_t)length + 1);
    memcpy(at, line, (size_t)length);
    at += length;
    *at++ = '\n';
}

/* Opens an event. A row of `codes` is: PDG, two mothers, two colours, status, helicity.
 * A row of `momenta` is: E, px, py, pz, mass. */
void mn_put_particles(int n, int process, double sign, double scale, double alpha_qed,
                      double alpha_qcd, const int32_t *codes, const double *momenta) {
    /* More digits would move the weight from the columns where it is filled in later. */
    if (n < 1 || n > 99) mn_fail("An event has %d particles, but may have 1 to 99.", n);
    if (process < -99999 || process > 999999)
        mn_fail("The process number %d does not fit the 6 columns that an event has for it. "
                "Choose a smaller one after the @.", process);
    mn_put_line("<event>", 7);
    require_room((n + 1) * LONGEST_LINE);
    put_integer(n, 2);
    *at++ = ' ';
    put_integer(process, 6);
    put_real(sign < 0 ? -1 : 1, 7, 1);
    put_real(scale, 8, 0), put_real(alpha_qed, 8, 0), put_real(alpha_qcd, 8, 0);
    *at++ = '\n';
    for (int i = 0; i < n; i++, codes += 7, momenta += 5) {
        *at++ = ' ', put_integer(codes[0], 8);
        *at++ = ' ', put_integer(codes[5], 2);
        for (int k = 1; k < 5; k++) *at++ = ' ', put_integer(codes[k], 4);
        for (int k = 1; k < 4; k++) put_real(momenta[k], 10, 1);
        put_real(momenta[0], 10, 0), put_real(momenta[4], 10, 0);
        memcpy(at, " 0.0000e+00 ", 12), at += 12;
        put_integer(codes[6], 1);
        mn_put_line(".0000e+00", 9);
    }
}

/* An NLO event has aMC@NLO's columns, and is put together from the pieces below. */

void mn_put_text(const char *text, int length) {
    require_room(length);
    memcpy(at, text, (size_t)length);
    at += length;
}

/* Fortran's `Iw`, but wider where the number needs that. */
void mn_put_integer(int number, int width) {
    require_room(width + 11);
    put_integer(number, width);
}

/* Gives size * 10^power. The 64 bits of a long double keep 17 digits right. */
static long double shifted(long double size, int power) {
    static const long double TEN[] = {1e0L, 1e1L, 1e2L,  1e3L,  1e4L,  1e5L,  1e6L,  1e7L,
                                      1e8L, 1e9L, 1e10L, 1e11L, 1e12L, 1e13L, 1e14L, 1e15L};
    for (; power > 15; power -= 16) size *= 1e16L;
    for (; power < -15; power += 16) size /= 1e16L;
    return power < 0 ? size / TEN[-power] : size * TEN[power];
}

/* A space and Fortran's `Ew.d` or `Dw.d`, as `letter` says, with at most 18 `digits`. Fortran would
 * drop the letter before an exponent of three digits, which other languages then cannot read. */
void mn_put_decimal(double x, int width, int digits, int letter) {
    if (!isfinite(x)) mn_fail("An event has the number %g.", x);
    require_room(width + digits + 10);
    uint64_t limit = (uint64_t)shifted(1, digits), mantissa = 0;
    int exponent = 0;
    if (x != 0) {
        /* The binary exponent gives the decimal one, or a little less. */
        exponent = (int)floor(ilogb(x) * log10(2)) + 1;
        long double size = shifted(fabs(x), digits - exponent);
        while (size + 0.5L >= limit) size /= 10, exponent++;
        mantissa = (uint64_t)(size + 0.5L);
    }
    int is_negative = signbit(x) != 0, spare = width - digits - 5 - is_negative;
    *at++ = ' ';
    for (int i = 1; i < spare; i++) *at++ = ' ';
    if (is_negative) *at++ = '-';
    if (spare > 0) *at++ = '0';
    *at++ = '.';
    put_digits(mantissa, digits);
    *at++ = (char)letter;
    *at++ = exponent < 0 ? '-' : '+';
    put_digits((uint64_t)abs(exponent), abs(exponent) > 99 ? 3 : 2);
}
