/* Decays Les Houches events with the tables of the amplitude library. docs/madspin.md has the method.
 * standalone/steps/decays/library.py is the client. All state is in the handle.
 *
 * Events are handed over as texts that each end with a zero byte, and lack their end tag. A call that
 * fails returns 0, and leaves the cause for mn_decays_error. */
#include <complex.h>
#include <ctype.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../amplitudes/table.h"

#include "../amplitudes/amplitudes.h"
#include "../amplitudes/lanes.h"

#define INLINE static inline __attribute__((always_inline))
typedef double complex number;
typedef struct mn_decays mn_decays;

/* Of a production, of one parent's decay, and of an undecayed event. plan.py refuses more. */
enum { MOST_PARTICLES = 12, MOST_PRODUCTS = 10, MOST_DECAYS = 8, MOST_LINES = 24 };

/* What a run of some events is told, and what it finds. The arrays have a number for each production. */
typedef struct {
    double factor;        /* for all weights of an event */
    const double *bounds; /* the weight at which a trial is always accepted */
    double *largest;      /* raised to the largest weight of a trial */
    int64_t *trials;      /* counted on */
    int64_t without_masses, size;
    const char *text;     /* `size` bytes, which last until the next call */
} mn_outcome;

#include "kinematics.h"
#include "plan.h"
#include "currents.h"
#include "resting.h"
#include "trials.h"
#include "reading.h"
#include "writing.h"

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

static void prepare_tables(mn_decays *d) {
    size_t flows = 0, weights = 0;
    for (chain *c = d->chain; c < d->chain + d->chains; c++) {
        prune(d, &c->matrix, c, NULL);
        list_rows(d, c);
        flows = larger(flows, (size_t)c->matrix.lanes.table->n.helicities * c->colours * 2 * c->matrix.lanes.count);
        weights = larger(weights, labels_of(c) + c->colours);
    }
    for (production *p = d->production; p < d->production + d->productions; p++) prune(d, &p->matrix, NULL, p);
    ALLOCATE(d->flows, flows);
    ALLOCATE(d->weights, weights);
}

/* Returns a handle for mn_decays_open, or NULL if there is no memory. */
mn_decays *mn_decays_new(void) { return calloc(1, sizeof(mn_decays)); }

/* The plan's numbers must last as long as the handle. */
int mn_decays_open(mn_decays *d, const char *tables, const double *plan) {
    if (setjmp(d->on_failure)) return 0;
    d->amplitudes = mn_amplitudes_open(tables, d->error, sizeof d->error);
    if (!d->amplitudes) return 0;
    d->unread = plan;
    read_plan(d);
    prepare_tables(d);
    return 1;
}

void mn_decays_close(mn_decays *d) {
    for (allocation *block; (block = d->allocations); free(block)) d->allocations = block->next;
    mn_amplitudes_close(d->amplitudes);
    free(d->events);
    free(d->text);
    free(d);
}

const char *mn_decays_error(const mn_decays *d) { return d->error; }

/* Keeps an event with its branching ratio over the largest. `random` serves nothing else. */
static int is_kept(const mn_decays *d, const event *e, sequence *random) {
    return uniform(random) * d->largest_ratio < e->flavour->menu->total * (1 + 1e-12);
}

/* Writes four numbers for each event: its process, its branching ratio, its weight, and whether a
 * run with this seed keeps it. */
int mn_decays_survey(mn_decays *d, const char *text, int count, uint64_t seed, double *rows) {
    if (setjmp(d->on_failure)) return 0;
    sequence keeping = seed;
    for (int k = 0; k < count; k++, text += strlen(text) + 1) {
        event e;
        read_event(d, text, &e);
        const double row[] = {e.process, e.flavour->menu->total, e.weight, is_kept(d, &e, &keeping)};
        memcpy(rows + 4 * k, row, sizeof row);
    }
    return 1;
}

/* Decays events. The result depends on nothing but the arguments. */
int mn_decays_run(mn_decays *d, const char *text, int count, uint64_t seed, mn_outcome *outcome) {
    if (setjmp(d->on_failure)) return 0;
    if (d->event_room < (size_t)count) {
        free(d->events);
        d->events = calloc(count, sizeof(event));
        d->event_room = d->events ? count : 0;
        if (!d->events) fail(d, "there is no memory left");
    }
    sequence keeping = seed;
    int kept = 0;
    for (int k = 0; k < count; k++, text += strlen(text) + 1) {
        read_event(d, text, d->events + kept);
        kept += is_kept(d, d->events + kept, &keeping);
    }
    d->random = mixed(~seed);
    decay_events(d, kept, outcome);
    d->text_size = 0;
    for (int k = 0; k < kept; k++) write_event(d, d->events + k, outcome);
    outcome->text = d->text;
    outcome->size = d->text_size;
    return 1;
}

/* Integrates the square of a chain on shell, over the product of β ds of its nodes. Writes the value
 * and its error, which is below the share `precision` of it unless `most` points do not suffice. */
int mn_decays_integrate(mn_decays *d, int number, double precision, int64_t most, double *result) {
    if (setjmp(d->on_failure)) return 0;
    chain *c = d->chain + number;
    learn(d, c, 1);
    c->largest = 0;
    sequence random = 1;
    double sum = 0, squares = 0, points = 0;
    do {
        for (int k = 0; k < 1000; k++, points += BATCH) {
            proposal batch[BATCH];
            propose_batch(d, c, 1, &random, batch);
            for (const proposal *p = batch; p < batch + BATCH; p++) sum += p->decay.weight, squares += square(p->decay.weight);
        }
        result[0] = sum / points;
        result[1] = root((squares / points - square(result[0])) / points);
    } while (result[1] > precision * result[0] && points < most);
    return 1;
}

/* Returns |M|² of a production with its decays, for the checks against MG5's Fortran. It is summed over
 * colours, also over a parent's once more, and over the helicities of the particles that do not decay.
 *   chains: for each particle its chain, or -1.
 *   momenta: those of the production, and then of each decay's products.
 *   rows: for each particle, where the row of its products' helicities is written: the largest. */
double mn_decays_square(mn_decays *d, int number, const int32_t *chains, const four *momenta, int32_t *rows) {
    const production *p = d->production + number;
    const four *products = momenta + p->particles;
    int ranks = 1;
    for (int leg = 0; leg < p->particles; leg++) ranks *= chains[leg] < 0 ? 1 : d->chain[chains[leg]].ranks;
    double total = 0;
    for (int combination = 0; combination < ranks; combination++) {
        current currents[MOST_PARTICLES] = {0};
        double factor = 1, size;
        products = momenta + p->particles;
        for (int leg = 0, rest = combination; leg < p->particles; leg++) {
            if (chains[leg] < 0) continue;
            const chain *c = d->chain + chains[leg];
            fill_decay(c, 0, momenta[leg], products);
            run_matrix(d, &c->matrix, 1, 0, d->flows);
            weigh_labels(d, c, 0, momenta[leg]);
            int best = 0;
            for (int label = 0; label < labels_of(c); label++)
                if (d->weights[label] > (1 + 1e-6) * d->weights[best]) best = label;
            rows[leg] = c->row[best / c->ranks];
            currents[leg] = current_of(d, c, 0, rows[leg], c->colour_rows + rest % c->ranks * c->colours, momenta[leg], &size);
            if (p->polarisation[leg]) currents[leg] = projected(c, currents[leg], momenta[leg], p->polarisation[leg]);
            factor *= (c->spin == 1 ? size : 1) / denominator(c, invariant(momenta[leg]));
            rest /= c->ranks;
            products += c->products;
        }
        fill_production(p, 0, momenta, currents);
        run_matrix(d, &p->matrix, 1, 0, NULL);
        total += factor * sum_of_squares(&p->matrix, 0, p->plain, p->matrix.lanes.table->n.helicities);
    }
    return total;
}
