/* Loads amplitude tables, trims them to the helicities in use, and picks the engines.
 * The engines check nothing as they run, so every size and index is checked here, once. */
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "table.h"

/* A build has the engines that it asked for; the others are null. */
#define ENGINES(set) extern const engine set##_double __attribute__((weak)), set##_float __attribute__((weak))
ENGINES(avx512);
ENGINES(avx2);
ENGINES(portable);

/* Best first; each in single and in double precision. */
static const engine *const SETS[][2] = {{&avx512_float, &avx512_double},
                                        {&avx2_float, &avx2_double},
                                        {&portable_float, &portable_double}};

static const engine *engines[2];
/* Of each stage: cheap, then exact. The cheap ones may sum fewer helicities. */
static table *tables[2];
static void *memory;

_Noreturn void mn_fail(const char *format, ...);

static const char FILE_NAME[] = "amplitudes.bin";
/* Its whole path, for errors. */
static char path[4096 + sizeof FILE_NAME];
/* No count of a real table comes near this, and below it no product of two overflows. */
enum { LARGEST_COUNT = 1 << 28 };
/* No kernel takes more inputs: the legs, couplings, mass and width of one vertex. */
enum { MOST_KERNEL_INPUTS = 256 };

static void *allocated(void *block, size_t bytes) {
    if (!block) mn_fail("Out of memory: cannot allocate %zu bytes for %s.", bytes, path);
    return block;
}

static void *zeros(size_t count, size_t size) { return allocated(calloc(count + 1, size), count * size); }

static void require(int holds, const char *otherwise) {
    if (!holds) mn_fail("The amplitude tables in %s are damaged: %s.", path, otherwise);
}

static int below(int64_t index, int64_t count) { return 0 <= index && index < count; }

/* What is left of the file. */
typedef struct {
    int32_t *at, *end;
} reader;

static int32_t *take(reader *file, int64_t count) {
    require(count <= file->end - file->at, "the file ends too early");
    return (file->at += count) - count;
}

/* Zeros follow the copy. So even a call with the wrong kernel reads no number but a checked one. */
static int32_t *copy_of_calls(const table *t) {
    const size_t count = (size_t)t->n.calls * t->n.width;
    return memcpy(zeros(count + MOST_KERNEL_INPUTS, sizeof *t->call), t->call, count * sizeof *t->call);
}

static void read_table(table *t, reader *file) {
    const int fields = sizeof t->n / sizeof(int32_t);
    const int32_t *counts = take(file, fields);
    for (int k = 0; k < fields; k++) require(below(counts[k], LARGEST_COUNT), "a count is out of range");
    memcpy(&t->n, counts, sizeof t->n);
    const table_counts n = t->n;
    require(n.helicities && n.particles && n.calls && n.width >= 2 && n.amplitudes && n.colours && n.orders,
            "a table is empty");
    t->helicity = take(file, (int64_t)n.helicities * n.particles);
    t->call = take(file, (int64_t)n.calls * n.width);
    t->amplitude = (amplitude *)take(file, (int64_t)4 * n.helicities * n.amplitudes);
    t->length = take(file, n.sums);
    t->term = take(file, n.terms);
    t->square = take(file, 2 * n.squares);
    t->pair = take(file, 2 * n.pairs);
    take(file, (uintptr_t)file->at % sizeof(double) / sizeof *file->at);
    t->factor = (double *)take(file, 4 * n.terms);
    t->colour = (double *)take(file, (int64_t)n.colours * (n.colours + 1));
    t->call = copy_of_calls(t);
    t->used = memset(zeros(n.helicities, 1), 1, n.helicities);
    t->seen = zeros((size_t)n.helicities * n.amplitudes, sizeof *t->seen);
}

/* The results of the calls fill the pool, from the end of the inputs on. */
static void check_calls(const table *t, int kernels) {
    const table_counts n = t->n;
    int32_t first = n.pool, last = 0;
    for (const int32_t *c = t->call; c < t->call + (int64_t)n.calls * n.width; c += n.width) {
        require(below(c[0], kernels), "a call names a kernel that this library lacks");
        for (int k = 1; k < n.width; k++) require(below(c[k], n.pool), "a call reaches outside the pool");
        if (c[1] < first) first = c[1];
        if (c[1] > last) last = c[1];
    }
    require(first == n.inputs && n.pool <= last + LARGEST_WAVE, "the pool does not fit the calls");
}

static void check_amplitudes(const table *t) {
    const table_counts n = t->n;
    const amplitude *a = t->amplitude;
    for (int h = 0; h < n.helicities; h++)
        for (int k = 0; k < n.amplitudes; k++, a++) {
            const int size = 2 * a->components;
            require(a->number == k && a->first == 0 && below(a->components - 1, MOST_COMPONENTS),
                    "an amplitude has a wrong number or size");
            require(below(a->current, n.pool - size + 1) && below(a->leg, n.pool - MOMENTUM - size + 1),
                    "an amplitude reaches outside the pool");
        }
}

static void check_sums(const table *t) {
    const table_counts n = t->n;
    const int64_t values = (int64_t)n.amplitudes + n.sums;
    int64_t terms = 0, diagrams = 0;
    for (int k = 0; k < n.sums; k++) {
        require(t->length[k] >= 0, "a sum has a negative length");
        terms += t->length[k];
    }
    require(terms == n.terms, "the lengths of the sums do not add up");
    for (int k = 0; k < n.terms; k++) require(below(t->term[k], 2 * values), "a term is out of range");
    for (const int32_t *s = t->square; s < t->square + 2 * n.squares; s += 2) {
        require(below(s[0], n.diagrams) && below(s[1], values), "a diagram's square is out of range");
        if (s[0] >= diagrams) diagrams = s[0] + 1;
    }
    require(diagrams == n.diagrams, "the number of diagrams does not fit their squares");
    require((int64_t)n.orders * n.colours <= n.sums, "there are more colour flows than sums");
    for (int k = 0; k < 2 * n.pairs; k++) require(below(t->pair[k], n.orders), "an order is out of range");
    for (int k = 0; k < 2 * n.terms; k++) require(isfinite(t->factor[k]), "a factor is not finite");
    for (int64_t k = 0; k < (int64_t)n.colours * (n.colours + 1) / 2; k++)
        require(isfinite(t->colour[k]), "a colour factor is not finite");
}

static reader read_file(void) {
    /* In a gridpack the file is a link, and the error should name where it leads. */
    if (!realpath(FILE_NAME, path)) {
        if (!getcwd(path, sizeof path - sizeof FILE_NAME)) strcpy(path, ".");
        strcat(strcat(path, "/"), FILE_NAME);
    }
    struct stat facts;
    FILE *file = fopen(FILE_NAME, "rb");
    if (!file || fstat(fileno(file), &facts))
        mn_fail("The amplitude tables in %s cannot be read: %s.", path, strerror(errno));
    const size_t size = (size_t)facts.st_size;
    int32_t *words = malloc(size + 1);
    const int is_whole = words && fread(words, 1, size, file) == size, cause = errno;
    fclose(file);
    allocated(words, size);
    if (!is_whole) mn_fail("The amplitude tables in %s cannot be read: %s.", path, strerror(cause));
    require(size % sizeof *words == 0, "the file ends within a number");
    return (reader){words, words + size / sizeof *words};
}

/* Gives the counts of each subprocess, which must fit the arrays of the Fortran: it has so many
 * `particles`, and room for `most_diagrams` and `most_colours`. Returns 0 if there is no engine. */
int mn_load_tables(int subprocesses, int particles, int most_diagrams, int most_colours, table_counts *counts) {
    int kernels = 0;
    for (int k = 0; k < 3; k++)
        if (SETS[k][1]) kernels = SETS[k][1]->kernels->count;
    if (!kernels) return 0;
    reader file = read_file();
    size_t most = 0;
    for (int exact = 0; exact < 2; exact++) tables[exact] = zeros(subprocesses, sizeof(table));
    for (int k = 0; k < subprocesses; k++) {
        table *t = tables[1] + k;
        read_table(t, &file);
        const table_counts n = counts[k] = t->n;
        require(n.particles == particles && n.diagrams <= most_diagrams && n.colours <= most_colours,
                "they are not those of this process");
        check_calls(t, kernels);
        check_amplitudes(t);
        check_sums(t);
        size_t vectors = (size_t)n.pool + 2 * (n.amplitudes + n.sums) + n.diagrams + n.colours;
        vectors += (size_t)n.colours * n.colours + n.terms;
        if (vectors > most) most = vectors;
    }
    require(file.at == file.end, "the file goes on after the last table");
    /* Only a kernel knows the size of its wavefunctions, so any has room at any checked number. */
    const size_t bytes = (most + kernels + LARGEST_WAVE) * WIDEST_VECTOR;
    memory = allocated(aligned_alloc(WIDEST_VECTOR, bytes), bytes);
    return 1;
}

/* Takes the best engines that the CPU has, but for `skipped` of them, and gives their lanes in
 * single and double precision. Returns 0 if none are left. */
int mn_choose_engines(int skipped, int32_t *lanes) {
    int runs[] = {0, 0, 1};
#ifdef __x86_64__
    runs[1] = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    runs[0] = runs[1] && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#endif
    for (int k = 0; k < 3; k++) {
        if (!runs[k] || !SETS[k][1] || skipped--) continue;
        for (int exact = 0; exact < 2; exact++) {
            engines[exact] = SETS[k][exact];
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
    require(number <= t->n.helicities, "they have too few helicities for this process");
    memcpy(helicity, t->helicity + (number - 1) * t->n.particles, t->n.particles * sizeof *helicity);
}

/* Keeps the `used` helicities and the calls that they need. Returns the floating-point
 * operations that a point now takes. */
static double trim(table *t, const uint8_t *used) {
    const table_counts n = t->n;
    uint8_t *needed = zeros(n.pool, 1);
    double cost = 0;
    memmove(t->used, used, n.helicities);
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
        cost += engines[1]->kernels->operations[c[0]];
        memmove(kept -= n.width, c, n.width * sizeof *c);
    }
    t->call = kept;
    free(needed);
    return cost;
}

static void stop_noting(table *t) {
    free(t->seen);
    t->seen = NULL;
}

/* Equal sizes go together for the branch predictor, and equal legs for the cache. */
static int by_size_and_leg(const void *left, const void *right) {
    const amplitude *a = left, *b = right;
    if (a->components != b->components) return a->components - b->components;
    return a->leg != b->leg ? a->leg - b->leg : a->current - b->current;
}

/* Removes from the exact stage what was zero in every run so far: whole helicities and amplitudes,
 * and the components that a massless fermion's chirality leaves empty. */
void mn_prune_table(int subprocess) {
    table *t = tables[1] + subprocess - 1;
    for (int h = 0; h < t->n.helicities; h++) {
        const int64_t start = (int64_t)h * t->n.amplitudes;
        amplitude *a = t->amplitude + start;
        t->used[h] = 0;
        for (int k = 0; k < t->n.amplitudes; k++) {
            const unsigned seen = t->seen[start + k];
            a[k].first = seen ? __builtin_ctz(seen) : 0;
            a[k].components = seen ? 32 - __builtin_clz(seen) - a[k].first : 0;
            t->used[h] |= seen != 0;
        }
        if (t->used[h]) qsort(a, t->n.amplitudes, sizeof *a, by_size_and_leg);
    }
    stop_noting(t);
    trim(t, t->used);
}

/* Trims the exact stage to the `used` helicities. */
double mn_trim_table(int subprocess, const uint8_t *used) {
    table *t = tables[1] + subprocess - 1;
    stop_noting(t);
    return trim(t, used);
}

/* For reweighting, where any amplitude may come to life. Both stages are then exact: the first has
 * only the first helicity, whose place a given one takes, and the second has them all. */
void mn_keep_tables_whole(int subprocesses, int32_t *lanes) {
    engines[0] = engines[1];
    lanes[0] = lanes[1] = engines[1]->lanes;
    for (int k = 0; k < subprocesses; k++) {
        table *one = tables[0] + k, *whole = tables[1] + k;
        stop_noting(whole);
        *one = *whole;
        one->call = copy_of_calls(whole);
        one->used = zeros(whole->n.helicities, 1);
        one->used[0] = 1;
        trim(one, one->used);
    }
}

/* Makes the cheap stage from the exact one. With `half`, it sums only one of each two helicities
 * that parity relates: that whose first particle with any has a positive helicity. */
double mn_make_cheap_table(int subprocess, int half) {
    table *t = tables[0] + subprocess - 1;
    const table *whole = tables[1] + subprocess - 1;
    const table_counts n = whole->n;
    *t = *whole;
    t->call = copy_of_calls(whole);
    t->used = zeros(n.helicities, 1);
    for (int h = 0; h < n.helicities; h++) {
        int first = 0;
        for (int k = 0; k < n.particles && !first; k++) first = t->helicity[h * n.particles + k];
        t->used[h] = whole->used[h] && !(half && first <= 0);
    }
    return trim(t, t->used);
}
