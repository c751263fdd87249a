/* The first stage: decays at rest, with a density in proportion to the square of their current. */

/* The points of each round of learning, for one channel. The last only finds the largest weight. */
static const int LEARNING[] = {2048, 4096, 8192, 4096};
/* The largest weight is taken as so many times the largest that was seen. */
static const double HEADROOM = 1.1;

typedef struct {
    resting decay;
    channel *channel;
    uint8_t bins[2 * MOST_PARTICLES];
} proposal;

/* Off shell, a current leaves the space of the production's states, and the second stage's weight
 * can exceed 1. The first stage takes this factor over from it. With M² / s a vector's longitudinal
 * state in HELAS is normalised. The rest grows with δ = |s - M²| / (s + M²), and was measured: in
 * 100,000 t t~ j events, one weight exceeded 1 + (13 δ)². It changes no distribution. */
static double off_shell_margin(const chain *c, double s) {
    if (c->spin == 1) return 1;
    const double pole = square(c->mass), offness = fabs(s - pole) / (s + pole);
    const double margin = 1 + 2 * offness + square((c->spin == 2 ? 24 : 4) * offness);
    return c->spin == 3 && s < pole ? margin * pole / s : margin;
}

INLINE double denominator(const chain *c, double s) { return square(s - square(c->mass)) + square(c->mass * c->width); }

/* Draws from an axis, and divides the weight by the density. */
INLINE double draw_from(const axis *a, sequence *random, uint8_t *bin, double *weight) {
    const uint64_t bits = random_bits(random);
    *bin = a->bin[bits % SLOTS];
    *weight /= a->density[*bin];
    return (*bin + ((int64_t)(bits >> 16) + 0.5) * 0x1p-48) / BINS;
}

/* The same with narrower bins at both ends, where a pole's mapping has squeezed its long tails. */
INLINE double draw_with_tails(const axis *a, sequence *random, uint8_t *bin, double *weight) {
    const double x = draw_from(a, random, bin, weight), cubic = 0.85;
    *weight *= 1 - cubic + cubic * 6 * x * (1 - x);
    return x * (1 - cubic + cubic * x * (3 - 2 * x));
}

INLINE double mapped_length(const mass_range *r, double most) { return (most < r->most ? mapped(r, most) : r->to) - r->from; }

INLINE double mass_at(const mass_range *r, double most, double x) {
    const double y = r->from + x * mapped_length(r, most);
    return root(r->kind == POLE ? r->centre + r->scale * tan(y) : r->kind == LOGARITHMIC ? exp(y) - r->scale : y);
}

/* Returns the density in s. */
INLINE double mass_density(const mass_range *r, double most, double mass) {
    if (mass < r->least || mass > most || mass > r->most) return 0;
    const double s = mass * mass;
    const double slope = r->kind == POLE ? r->scale / (square(s - r->centre) + square(r->scale))
                         : r->kind == LOGARITHMIC ? 1 / (s + r->scale) : 1;
    return slope / mapped_length(r, most);
}

/* Returns the most that the mass of a step's part can be. The first part is drawn first. */
INLINE double room_for(const chain *c, const channel *ch, int k, int side, const double *masses) {
    const int n = c->products, other = ch->tree.steps[k].part[!side];
    return masses[n + k] - (side || other < n ? masses[other] : ch->ranges[other - n].least);
}

/* Returns a channel's density without its axes, in the measure of the product of β ds over the nodes.
 * The parent's own mass is left out. */
static double channel_density(const chain *c, const channel *ch, const resting *decay) {
    const int n = c->products;
    four p[2 * MOST_PRODUCTS];
    double masses[2 * MOST_PRODUCTS], density = 1;
    for (int k = 0; k < n; k++) p[k] = decay->products[k], masses[k] = c->masses[k];
    add_up(&ch->tree, p);
    masses[n] = decay->mass;
    for (int k = 1; k < n - 1; k++) masses[n + k] = mass_of(p[n + k]);
    for (int k = 0; k < n - 1; k++) {
        const int *part = ch->tree.steps[k].part;
        const double size = recoil(masses[n + k], masses[part[0]], masses[part[1]]);
        if (size == 0) return 0;
        density *= masses[n + k] / (2 * size);
        for (int side = 0; side < 2; side++)
            if (part[side] >= n)
                density *= mass_density(ch->ranges + part[side] - n, room_for(c, ch, k, side, masses), masses[part[side]]);
    }
    return density;
}

/* Returns a direction at this cosine to an axis, with any azimuth. */
INLINE three around(three pole, double cosine, sequence *random) {
    double x, y, radius;
    do {
        x = 2 * uniform(random) - 1;
        y = 2 * uniform(random) - 1;
    } while ((radius = x * x + y * y) > 1);
    const three first = unit(cross(pole, fabs(pole.x) < 0.7 ? (three){1, 0, 0} : (three){0, 1, 0}));
    const double factor = sqrt((1 - cosine * cosine) / radius);
    return shifted(shifted(times(cosine, pole), factor * x, first), factor * y, cross(pole, first));
}

/* Draws momenta. Their weight is that of phase space, with the parent's propagator unless it is on shell. */
static void propose(const chain *c, int is_on_shell, sequence *random, proposal *out) {
    const int n = c->products, number = c->channels > 1 ? pick(random, c->odds, c->channels, 1) : 0;
    const channel *ch = out->channel = c->channel + number;
    double masses[2 * MOST_PRODUCTS], weight = 1 / c->odds[number];
    four p[2 * MOST_PRODUCTS];
    memcpy(masses, c->masses, sizeof c->masses);
    masses[n] = fabs(c->mass);
    out->bins[0] = out->bins[1] = 0;
    if (!is_on_shell) {
        masses[n] = mass_at(ch->ranges, INFINITY, draw_with_tails(ch->axes, random, out->bins, &weight));
        const double s = square(masses[n]);
        weight *= off_shell_margin(c, s) / (denominator(c, s) * mass_density(ch->ranges, INFINITY, masses[n]));
    }
    p[n] = (four){masses[n]};
    for (int k = 0; k < n - 1; k++) {
        const int *part = ch->tree.steps[k].part;
        for (int side = 0; side < 2; side++) {
            const int node = part[side] - n;
            if (node < 0) continue;
            const double x = draw_with_tails(ch->axes + 2 * node, random, out->bins + 2 * node, &weight);
            masses[n + node] = mass_at(ch->ranges + node, room_for(c, ch, k, side, masses), x);
        }
        /* The parent has no axis, and each other node has that of its flight. */
        const double x = k ? draw_from(ch->axes + 2 * k + 1, random, out->bins + 2 * k + 1, &weight) : uniform(random);
        const double size = recoil(masses[n + k], masses[part[0]], masses[part[1]]);
        const four first = {sqrt(size * size + square(masses[part[0]])), times(size, around(unit(p[n + k].p), 2 * x - 1, random))};
        p[part[0]] = k ? from_rest(first, p[n + k], masses[n + k]) : first;
        p[part[1]] = minus(p[n + k], p[part[0]]);
        if (size == 0) weight = 0;
    }
    out->decay.mass = masses[n];
    memcpy(out->decay.products, p, n * sizeof *p);
    double density = 0;
    for (int k = 0; k < c->channels; k++) density += channel_density(c, c->channel + k, &out->decay);
    out->decay.weight = density > 0 && isfinite(weight) ? weight / density : 0;
}

/* Draws a batch, whose weights have the square of the current. */
static void propose_batch(mn_decays *d, const chain *c, int is_on_shell, sequence *random, proposal *batch) {
    const int lanes = c->matrix.lanes.count;
    for (proposal *first = batch; first < batch + BATCH; first += lanes) {
        for (int lane = 0; lane < lanes; lane++) {
            propose(c, is_on_shell, random, first + lane);
            fill_decay(c, lane, (four){first[lane].decay.mass}, first[lane].decay.products);
        }
        run_matrix(d, &c->matrix, lanes, 0, d->flows);
        for (int lane = 0; lane < lanes; lane++) {
            resting *decay = &first[lane].decay;
            if (decay->weight > 0) decay->weight *= weigh_labels(d, c, lane, (four){decay->mass});
        }
    }
}

/* Shares the slots among the bins, in proportion to these odds but with at least one each. */
static void share_slots(axis *a, const double *odds) {
    double total = 0, sum = 0;
    for (int bin = 0; bin < BINS; bin++) total += odds[bin];
    for (int bin = 0, slot = 0; bin < BINS; bin++) {
        sum += odds[bin];
        const int end = bin + 1 + lround(sum / total * (SLOTS - BINS));
        a->density[bin] = (double)(end - slot) * BINS / SLOTS;
        a->powers[bin] = a->hits[bin] = 0;
        while (slot < end) a->bin[slot++] = bin;
    }
}

/* The fourth powers of the weights stand for the largest, and scatter less. */
static double typical_largest(double powers, double hits) { return hits ? sqrt(sqrt(powers / hits)) : 0; }

static void adapt(chain *c) {
    double total = 0;
    for (int k = 0; k < c->channels; k++) {
        channel *ch = c->channel + k;
        const double overall = typical_largest(ch->powers, ch->hits);
        total += c->odds[k] *= overall;
        ch->powers = ch->hits = 0;
        for (axis *a = ch->axes; overall > 0 && a < ch->axes + 2 * ch->tree.count; a++) {
            double odds[BINS];
            /* A bin with few hits moves little. */
            for (int bin = 0; bin < BINS; bin++)
                odds[bin] = a->density[bin] * typical_largest(a->powers[bin] + 2 * square(square(overall)), a->hits[bin] + 2);
            share_slots(a, odds);
        }
    }
    for (int k = 0; k < c->channels; k++) c->odds[k] = 0.9 * c->odds[k] / total + 0.1 / c->channels;
}

static void note(const proposal *p, double power) {
    channel *ch = p->channel;
    ch->powers += power;
    ch->hits++;
    for (int k = 0; k < 2 * ch->tree.count; k++) {
        ch->axes[k].powers[p->bins[k]] += power;
        ch->axes[k].hits[p->bins[k]]++;
    }
}

/* Learns where a chain's weights are large. It has random numbers of its own, so that all cores and
 * all runs learn the same. */
static void learn(mn_decays *d, chain *c, int is_on_shell) {
    const int rounds = sizeof LEARNING / sizeof *LEARNING;
    sequence random = 0;
    double even[BINS];
    for (int bin = 0; bin < BINS; bin++) even[bin] = 1;
    for (int k = 0; k < c->channels; k++) {
        c->odds[k] = 1. / c->channels;
        c->channel[k].powers = c->channel[k].hits = 0;
        for (int j = 0; j < 2 * (c->products - 1); j++) share_slots(c->channel[k].axes + j, even);
    }
    for (int round = 0; round < rounds; round++) {
        if (round) adapt(c);
        c->largest = 0;
        for (int done = 0; done < LEARNING[round] * c->channels * (c->products - 1) / 2; done += BATCH) {
            proposal batch[BATCH];
            propose_batch(d, c, is_on_shell, &random, batch);
            for (const proposal *p = batch; p < batch + BATCH; p++) {
                note(p, square(square(p->decay.weight)));
                c->largest = fmax(c->largest, HEADROOM * p->decay.weight);
            }
        }
        if (!(c->largest > 0 && isfinite(c->largest)))
            fail(d, "a decay of the particle with the mass %g has no finite rate within BW_cut", fabs(c->mass));
    }
}

/* Returns the next decay of a chain. One above the largest weight keeps the excess as its own. */
static const resting *next_decay(mn_decays *d, chain *c) {
    if (c->largest == 0) learn(d, c, 0);
    while (!c->waiting) {
        proposal batch[BATCH];
        propose_batch(d, c, 0, &d->random, batch);
        for (const proposal *p = batch; p < batch + BATCH; p++) {
            const double share = p->decay.weight / c->largest;
            if (!(uniform(&d->random) < share)) continue;
            resting *kept = c->pool + c->waiting++;
            memcpy(kept->products, p->decay.products, c->products * sizeof(four));
            kept->mass = p->decay.mass;
            kept->weight = fmax(1, share) / off_shell_margin(c, square(kept->mass));
        }
    }
    return c->pool + --c->waiting;
}
