/* Loads amplitude tables, trims them to the helicities in use, and picks the engines. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "table.h"

/* A build has the engines that it asked for; the others are null. */
#define ENGINES(set) extern const engine set##_double __attribute__((weak)), set##_float __attribute__((weak))
ENGINES(avx512);
ENGINES(avx2);
ENGINES(portable);

static const engine *engines[2];
/* Of each stage: cheap, then exact. The cheap ones may sum fewer helicities. */
static table *tables[2];
static void *memory;

static int32_t *take(int32_t **at, int64_t count) { return (*at += count) - count; }

static int32_t *read_table(table *t, int32_t *at) {
    memcpy(&t->n, at, sizeof t->n);
    const table_counts n = t->n;
    at += sizeof n / sizeof *at;
    t->helicity = take(&at, n.helicities * n.particles);
    t->call = take(&at, (int64_t)n.calls * n.width);
    t->amplitude = (amplitude *)take(&at, (int64_t)4 * n.helicities * n.amplitudes);
    t->length = take(&at, n.sums);
    t->term = take(&at, n.terms);
    t->square = take(&at, 2 * n.squares);
    t->pair = take(&at, 2 * n.pairs);
    take(&at, (uintptr_t)at % sizeof(double) / sizeof *at);
    t->factor = (double *)take(&at, 4 * n.terms);
    t->colour = (double *)take(&at, n.colours * (n.colours + 1));
    t->used = memset(malloc(n.helicities), 1, n.helicities);
    t->seen = calloc((size_t)n.helicities * n.amplitudes, sizeof *t->seen);
    return at;
}

/* Gives the counts of each subprocess. Returns 0 if there are no tables. */
int mn_load_tables(int subprocesses, table_counts *counts) {
    FILE *file = fopen("amplitudes.bin", "rb");
    if (!file) return 0;
    fseek(file, 0, SEEK_END);
    size_t size = (size_t)ftell(file), most = 0;
    int32_t *at = malloc(size);
    rewind(file);
    size = fread(at, size, 1, file);
    fclose(file);
    for (int exact = 0; exact < 2; exact++) tables[exact] = calloc(subprocesses, sizeof(table));
    for (int k = 0; size && k < subprocesses; k++) {
        at = read_table(tables[1] + k, at);
        const table_counts n = counts[k] = tables[1][k].n;
        size_t vectors = (size_t)n.pool + 2 * (n.amplitudes + n.sums) + n.diagrams + n.colours;
        vectors += (size_t)n.colours * n.colours + n.terms;
        if (vectors > most) most = vectors;
    }
    memory = aligned_alloc(WIDEST_VECTOR, most * WIDEST_VECTOR);
    return size && memory;
}

/* Takes the best engines that the CPU has, but for `skipped` of them, and gives their lanes in
 * single and double precision. Returns 0 if none are left. */
int mn_choose_engines(int skipped, int32_t *lanes) {
    const engine *sets[][2] = {{&avx512_float, &avx512_double},
                               {&avx2_float, &avx2_double},
                               {&portable_float, &portable_double}};
    int runs[] = {0, 0, 1};
#ifdef __x86_64__
    runs[1] = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    runs[0] = runs[1] && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#endif
    for (int k = 0; k < 3; k++) {
        if (!runs[k] || !sets[k][1] || skipped--) continue;
        for (int exact = 0; exact < 2; exact++) {
            engines[exact] = sets[k][exact];
            lanes[exact] = engines[exact] ? engines[exact]->lanes : 0;
        }
        return 1;
    }
    return 0;
}

void mn_run_table(int subprocess, int exact, const double *inputs, int stride, double *results) {
#ifdef __x86_64__
    /* Numbers too small for single precision would each cost a hundred cycles. */
    const unsigned mode = __builtin_ia32_stmxcsr(), flush_to_zero = 0x8040;
    if (!exact) __builtin_ia32_ldmxcsr(mode | flush_to_zero);
#endif
    engines[exact]->run(tables[exact] + subprocess - 1, inputs, stride, memory, results);
#ifdef __x86_64__
    __builtin_ia32_ldmxcsr(mode);
#endif
}

void mn_table_helicity(int subprocess, int number, int32_t *helicity) {
    const table *t = tables[1] + subprocess - 1;
    memcpy(helicity, t->helicity + (number - 1) * t->n.particles, t->n.particles * sizeof *helicity);
}

/* Keeps the `used` helicities and the calls that they need. Returns the floating-point
 * operations that a point now takes. */
static double trim(table *t, const uint8_t *used) {
    const table_counts n = t->n;
    uint8_t *needed = calloc(n.pool, 1);
    double cost = 0;
    memcpy(t->used, used, n.helicities);
    for (int h = 0; h < n.helicities; h++) {
        if (!used[h]) continue;
        cost += 4 * n.terms + 4 * n.squares + 2 * n.pairs * n.colours * (n.colours + 5);
        for (int64_t k = (int64_t)h * n.amplitudes; k < (int64_t)(h + 1) * n.amplitudes; k++) {
            amplitude *a = t->amplitude + k;
            if (a->components) needed[a->current] = needed[a->leg] = 1;
            cost += 8 * a->components;
        }
    }
    int32_t *kept = t->call + (int64_t)n.calls * n.width;
    for (int32_t *c = kept - n.width; c >= t->call; c -= n.width) {
        if (!needed[c[1]]) {
            t->n.calls--;
            continue;
        }
        for (int k = 2; k < n.width; k++) needed[c[k]] = 1;
        cost += engines[1]->costs[c[0]];
        memmove(kept -= n.width, c, n.width * sizeof *c);
    }
    t->call = kept;
    free(needed);
    return cost;
}

/* Equal sizes go together for the branch predictor, and equal legs for the cache. */
static int by_size_and_leg(const void *left, const void *right) {
    const amplitude *a = left, *b = right;
    if (a->components != b->components) return a->components - b->components;
    return a->leg != b->leg ? a->leg - b->leg : a->current - b->current;
}

/* Trims the exact stage. With `prune`, what was zero in every run so far goes too: whole
 * amplitudes, and the components that a massless fermion's chirality leaves empty. */
double mn_trim_table(int subprocess, const uint8_t *used, int prune) {
    table *t = tables[1] + subprocess - 1;
    for (int h = 0; h < t->n.helicities; h++) {
        const int64_t start = (int64_t)h * t->n.amplitudes;
        amplitude *a = t->amplitude + start;
        for (int k = 0; prune && k < t->n.amplitudes; k++) {
            const unsigned seen = t->seen[start + k];
            a[k].first = seen ? __builtin_ctz(seen) : 0;
            a[k].components = seen ? 32 - __builtin_clz(seen) - a[k].first : 0;
        }
        if (used[h]) qsort(a, t->n.amplitudes, sizeof *a, by_size_and_leg);
    }
    free(t->seen);
    t->seen = NULL;
    return trim(t, used);
}

/* Makes the cheap stage from the exact one. With `half`, it sums only one of each two helicities
 * that parity relates: that whose first particle with any has a positive helicity. */
double mn_make_cheap_table(int subprocess, int half) {
    table *t = tables[0] + subprocess - 1;
    const table *whole = tables[1] + subprocess - 1;
    const table_counts n = whole->n;
    const size_t size = sizeof *t->call * n.calls * n.width;
    uint8_t used[n.helicities];
    *t = *whole;
    t->call = memcpy(malloc(size), whole->call, size);
    t->used = malloc(n.helicities);
    for (int h = 0; h < n.helicities; h++) {
        int first = 0;
        for (int k = 0; k < n.particles && !first; k++) first = t->helicity[h * n.particles + k];
        used[h] = whole->used[h] && !(half && first <= 0);
    }
    return trim(t, used);
}
