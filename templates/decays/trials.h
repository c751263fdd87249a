/* The second stage: decays are put into an event, and accepted by the production's matrix element.
 * Events are tried side by side, so that each table's lanes are full. */

/* A line of the undecayed event. `leg` is its place in the matrix element, or -1. */
typedef struct {
    int code, status, mothers[2], colours[2], leg;
    four momentum;
    double mass, lifetime, helicity;
} particle;

typedef struct decay {
    struct decay *next_of_chain;
    struct event *event;
    const mode *mode;
    int leg, row, flow;
    resting at_rest;
} decay;

typedef struct event {
    /* As it was read. `head` has its numbers after the weight, and `tags` follows the particles. */
    const char *text, *numbers, *head, *tags;
    int process, lines;
    double weight, scale;
    const flavour *flavour;
    int line_of[MOST_PARTICLES];

    /* `original` and `momenta` are in the rest frame of `total`, and `framed` in that of `me_frame`. */
    const production *production;
    const tree *tree;
    struct event *next_of_table;
    int decays, row, failures, needs_tree, has_other_masses, is_done;
    double whole, trial_weight, trials;
    four total, frame;
    double masses[MOST_PARTICLES];
    splitting kept[MOST_PARTICLES];
    four original[MOST_PARTICLES], momenta[2 * MOST_PARTICLES], framed[MOST_PARTICLES];
    current currents[MOST_PARTICLES];
    decay decay[MOST_DECAYS];
    particle particles[MOST_LINES];
} event;

/* As in MadSpin, so many failures of the reshuffling draw another tree. An event that has failed far
 * more often keeps its angles, which is possible for any masses that fit. */
enum { FAILURES_PER_TREE = 8, FAILURES_WITH_TRANSFERS = 4000 };
/* An event is given up after so many times the trials that it should take, or so many failures. */
enum { PATIENCE = 1000, MOST_FAILURES = 1000000 };

/* Puts the event into the rest frame of the mass `whole`, with these masses of its particles. */
static int reshuffle(const event *e, const splitting *kept, double whole, const double *masses, int keeping, four *p) {
    const double size = recoil(whole, masses[0], masses[1]);
    p[0] = (four){sqrt(size * size + square(masses[0])), times(size, unit(e->original[0].p))};
    p[2] = (four){whole};
    p[1] = minus(p[2], p[0]);
    return size > 0 && arrange(e->tree, kept, whole, masses, keeping, p);
}

/* Chooses the event's decays by their branching ratios. */
static void choose_decays(mn_decays *d, event *e) {
    const menu *m = e->flavour->menu;
    const option *o = m->options + pick(&d->random, m->ratios, m->count, 1);
    const production *p = e->production = o->production;
    e->total = plus(e->particles[e->line_of[0]].momentum, e->particles[e->line_of[1]].momentum);
    e->whole = mass_of(e->total);
    e->decays = e->failures = e->trials = e->has_other_masses = e->is_done = 0;
    e->needs_tree = 1;
    for (int leg = 0; leg < p->particles; leg++) {
        const particle *line = e->particles + e->line_of[leg];
        const choice *c = o->choices[leg];
        e->original[leg] = to_rest(line->momentum, e->total, e->whole);
        e->masses[leg] = p->masses[leg];
        e->currents[leg] = (current){0};
        if (!c) {
            e->has_other_masses |= fabs(fabs(line->mass) - p->masses[leg]) > 1e-6 * p->masses[leg];
            continue;
        }
        decay *own = e->decay + e->decays++;
        own->event = e;
        own->leg = leg;
        own->mode = d->mode + (int)c->modes[pick(&d->random, c->ratios, c->count, 1)];
    }
}

/* Draws the event's tree by the squares of the diagrams in a lane, and measures what it keeps. */
static void choose_tree(mn_decays *d, event *e, int lane) {
    const production *p = e->production;
    const mn_lanes *lanes = &p->matrix.lanes;
    const double *squares = lanes->results + lanes->table->n.helicities * lanes->count + lane;
    e->tree = p->tree + pick(&d->random, squares, p->trees, lanes->count);
    e->needs_tree = 0;
    measure(e->tree, e->original, e->kept);
    if (!e->has_other_masses) return;
    /* The invariants must be those of momenta with the matrix element's masses. */
    four momenta[2 * MOST_PARTICLES];
    if (reshuffle(e, e->kept, e->whole, p->masses, KEEP_ANGLES, momenta)) measure(e->tree, momenta, e->kept);
}

/* Returns the incoming momentum of a 2 > 1 event with another mass, at the same rapidity. */
static four total_with_mass(const event *e, double mass) {
    return (four){e->total.e * mass / e->whole, times(mass / e->whole, e->total.p)};
}

static int fits_into_beams(const mn_decays *d, const event *e, double mass) {
    for (int leg = 0; leg < 2; leg++) {
        const int line = e->line_of[leg];
        if (e->particles[line].momentum.e * mass > d->beam_energies[line > 0] * e->whole && mass > e->whole) return 0;
    }
    return 1;
}

static double whole_of(const event *e) { return e->tree->count ? e->whole : e->masses[2]; }

/* Draws decays until the event has room for their masses. Returns 0 if it wants another tree. */
static int propose_trial(mn_decays *d, event *e) {
    for (;;) {
        e->trial_weight = 1;
        for (decay *own = e->decay; own < e->decay + e->decays; own++) {
            const resting *drawn = next_decay(d, own->mode->chain);
            memcpy(&own->at_rest, drawn, offsetof(resting, products) + own->mode->chain->products * sizeof(four));
            e->masses[own->leg] = drawn->mass;
            e->trial_weight *= drawn->weight;
        }
        const int keeping = e->failures < FAILURES_WITH_TRANSFERS ? KEEP_TRANSFERS : KEEP_ANGLES;
        const int fits = e->tree->count || fits_into_beams(d, e, whole_of(e));
        if (fits && reshuffle(e, e->kept, whole_of(e), e->masses, keeping, e->momenta)) break;
        if (++e->failures > MOST_FAILURES) fail(d, "an event has no room for masses within BW_cut");
        if (e->failures % FAILURES_PER_TREE == 0 && e->production->trees > 1) return !(e->needs_tree = 1);
    }
    const int n = e->production->particles;
    const unsigned members = d->frame & ((1u << n) - 1);
    e->frame = members ? sum_of(e->momenta, members) : (four){0};
    for (int leg = 0; leg < n; leg++)
        e->framed[leg] = members ? to_rest(e->momenta[leg], e->frame, mass_of(e->frame)) : e->momenta[leg];
    return 1;
}

static void fill_moving_decay(const decay *own, int lane) {
    const event *e = own->event;
    const chain *c = own->mode->chain;
    four products[MOST_PRODUCTS];
    for (int k = 0; k < c->products; k++) {
        products[k] = from_rest(own->at_rest.products[k], e->momenta[own->leg], own->at_rest.mass);
        if (e->frame.e) products[k] = to_rest(products[k], e->frame, mass_of(e->frame));
    }
    fill_decay(c, lane, e->framed[own->leg], products);
}

/* Draws a colour flow of a decay by its square, for the helicities that it has. */
static int choose_flow(mn_decays *d, const decay *own, int lane, four parent) {
    const chain *c = own->mode->chain;
    double factors[c->colours];
    for (int flow = 0; flow < c->colours; flow++) {
        for (int k = 0; k < c->colours; k++) factors[k] = k == flow;
        current_of(d, c, lane, own->row, factors, parent, d->weights + flow);
    }
    return pick(&d->random, d->weights, c->colours, 1);
}

/* Draws a label by the square of its current, and gives the event that current with the square 1. */
static void choose_current(mn_decays *d, decay *own, int lane) {
    event *e = own->event;
    const chain *c = own->mode->chain;
    const four parent = e->framed[own->leg];
    weigh_labels(d, c, lane, parent);
    const int label = pick(&d->random, d->weights, labels_of(c), 1);
    own->row = c->row[label / c->ranks];
    double size;
    current j = current_of(d, c, lane, own->row, c->colour_rows + label % c->ranks * c->colours, parent, &size);
    const double factor = 1 / sqrt(size);
    for (int k = 0; k < 4; k++) j.c[k] *= factor;
    const int polarisation = e->production->polarisation[own->leg];
    e->currents[own->leg] = polarisation ? projected(c, j, parent, polarisation) : j;
    own->flow = c->colours > 1 ? choose_flow(d, own, lane, parent) : 0;
}

static void make_currents(mn_decays *d, const chain *c, decay *list) {
    while (list) {
        decay *own = list;
        int n = 0;
        for (; list && n < c->matrix.lanes.count; list = list->next_of_chain) fill_moving_decay(list, n++);
        run_matrix(d, &c->matrix, n, 0, d->flows);
        for (int lane = 0; lane < n; lane++, own = own->next_of_chain) choose_current(d, own, lane);
    }
}

/* Accepts a trial by its weight over the bound. On shell that weight is at most 1, and its mean is
 * one over the number of spin states. */
static void judge(mn_decays *d, event *e, int lane, mn_outcome *outcome) {
    const production *p = e->production;
    const mn_lanes *lanes = &p->matrix.lanes;
    const int number = p - d->production, rows = lanes->table->n.helicities;
    const double fed = sum_of_squares(&p->matrix, lane, p->plain, rows);
    const double weight = e->trial_weight * fed / sum_of_squares(&p->matrix, lane, 0, p->plain);
    outcome->trials[number]++;
    if (++e->trials > PATIENCE * outcome->bounds[number] * (1 << 2 * e->decays))
        fail(d, "the matrix element of an event of process %d vanishes, or is not finite", e->process);
    if (!isfinite(weight)) return;
    if (weight > outcome->largest[number]) outcome->largest[number] = weight;
    e->is_done = uniform(&d->random) * outcome->bounds[number] < weight;
    if (e->is_done)
        e->row = p->plain + pick(&d->random, lanes->results + p->plain * lanes->count + lane, rows - p->plain, lanes->count);
}

/* Runs a production for a list of events: to draw their trees, or with an outcome to judge them. */
static void run_events(mn_decays *d, const production *p, event *list, mn_outcome *outcome) {
    static const current none[MOST_PARTICLES];
    while (list) {
        event *e = list;
        int n = 0;
        for (; list && n < p->matrix.lanes.count; list = list->next_of_table)
            fill_production(p, n++, outcome ? list->framed : list->original, outcome ? list->currents : none);
        run_matrix(d, &p->matrix, n, outcome ? 0 : MN_WEIGHTS, NULL);
        for (int lane = 0; lane < n; lane++, e = e->next_of_table)
            outcome ? judge(d, e, lane, outcome) : choose_tree(d, e, lane);
    }
}

/* Gives each of these events one more trial. */
static void try_once(mn_decays *d, event **open, int count, mn_outcome *outcome) {
    event *of_table[d->productions];
    decay *of_chain[d->chains];
    memset(of_table, 0, sizeof of_table);
    for (int k = 0; k < count; k++) {
        event *e = open[k], **list = of_table + (e->production - d->production);
        if (e->needs_tree) e->next_of_table = *list, *list = e;
    }
    for (int k = 0; k < d->productions; k++) run_events(d, d->production + k, of_table[k], NULL);

    memset(of_table, 0, sizeof of_table);
    memset(of_chain, 0, sizeof of_chain);
    for (int k = 0; k < count; k++) {
        event *e = open[k], **list = of_table + (e->production - d->production);
        if (!propose_trial(d, e)) continue;
        e->next_of_table = *list, *list = e;
        for (decay *own = e->decay; own < e->decay + e->decays; own++) {
            decay **like = of_chain + (own->mode->chain - d->chain);
            own->next_of_chain = *like, *like = own;
        }
    }
    for (int k = 0; k < d->chains; k++) make_currents(d, d->chain + k, of_chain[k]);
    for (int k = 0; k < d->productions; k++) run_events(d, d->production + k, of_table[k], outcome);
}

static void decay_events(mn_decays *d, int count, mn_outcome *outcome) {
    event *open[count + 1];
    for (int k = 0; k < d->chains; k++) d->chain[k].waiting = 0;
    for (int k = 0; k < count; k++) choose_decays(d, open[k] = d->events + k);
    while (count) {
        try_once(d, open, count, outcome);
        int left = 0;
        for (int k = 0; k < count; k++)
            if (!open[k]->is_done) open[left++] = open[k];
        count = left;
    }
}

/* Gives an accepted event the masses for the shower, at the same invariants or else the same angles.
 * Where they do not fit, the matrix element's masses stay. Returns whether they all did. */
static int restore_masses(event *e, const double **masses_of_decay) {
    four p[2 * MOST_PARTICLES];
    splitting kept[MOST_PARTICLES];
    int all_fit = 1;
    if (e->has_other_masses) {
        double masses[MOST_PARTICLES];
        for (int leg = 0; leg < e->production->particles; leg++) masses[leg] = fabs(e->particles[e->line_of[leg]].mass);
        for (int k = 0; k < e->decays; k++) masses[e->decay[k].leg] = e->decay[k].at_rest.mass;
        measure(e->tree, e->original, kept);
        all_fit = reshuffle(e, kept, whole_of(e), masses, KEEP_TRANSFERS, p);
        if (!all_fit) {
            measure(e->tree, e->momenta, kept);
            all_fit = reshuffle(e, kept, whole_of(e), masses, KEEP_ANGLES, p);
        }
        if (all_fit) {
            memcpy(e->momenta, p, e->production->particles * sizeof *p);
            memcpy(e->masses, masses, e->production->particles * sizeof *masses);
        }
    }
    for (int k = 0; k < e->decays; k++) {
        const mode *m = e->decay[k].mode;
        resting *r = &e->decay[k].at_rest;
        int fits = !m->has_other_masses;
        for (const channel *ch = m->chain->channel; !fits && ch < m->chain->channel + m->chain->channels; ch++) {
            measure(&ch->tree, r->products, kept);
            p[0] = (four){0};
            fits = arrange(&ch->tree, kept, r->mass, m->masses, KEEP_ANGLES, p);
            if (fits) memcpy(r->products, p, m->chain->products * sizeof *p);
        }
        masses_of_decay[k] = fits ? m->masses : m->chain->masses;
        all_fit &= fits;
    }
    return all_fit;
}
