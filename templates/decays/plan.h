/* What is decayed, and how. fortran_bridge/decays/plan.py writes these structures as one list of
 * numbers, in the order in which they are read here. */

/* The couplings of a table, and those of its states that a helicity in use has. */
typedef struct {
    int number, needed;
    mn_lanes lanes;
    const double *couplings;
    state *states;
} matrix;

/* The mass of a node lies between `least` and `most`. It is drawn around a pole, evenly in the
 * logarithm of s + offset, or evenly in s. `from` and `to` are the mapped ends. */
enum { EVEN, POLE, LOGARITHMIC };
typedef struct {
    int kind;
    double centre, scale, least, most, from, to;
} mass_range;

/* A learned density on (0, 1), constant in each bin. Each slot is equally likely and names a bin. */
enum { BINS = 32, SLOTS = 512 };
typedef struct {
    uint8_t bin[SLOTS];
    double density[BINS], powers[BINS], hits[BINS];
} axis;

/* One way to draw a chain's momenta. Each step has an axis for its node's mass and for its angle. */
typedef struct {
    tree tree;
    mass_range ranges[MOST_PARTICLES];
    axis *axes;
    double powers, hits;
} channel;

/* A decay at rest. `weight` is what the first stage has not yet accounted for. */
typedef struct {
    double mass, weight;
    four products[MOST_PRODUCTS];
} resting;

/* A parent's whole decay, whatever the flavours of its products. `spin` is 2s + 1, and `mass` has its
 * sign. The colour matrix is the sum of the squares of `ranks` rows of `colours` numbers. */
enum { BATCH = 32 };
typedef struct {
    matrix matrix;
    int products, spin, colours, ranks, channels;
    double mass, width, masses[MOST_PRODUCTS];
    const double *colour_rows;
    /* The rows of the products' helicities that do not vanish. */
    int rows, *row;
    channel *channel;
    /* Learned: the odds of the channels, and the largest weight. Decays that wait to be tried. */
    double *odds, largest;
    int waiting;
    resting pool[BATCH];
} chain;

/* A line of the event record. Its mother is an earlier line, or the parent for -1. */
typedef struct {
    int code, mother;
    unsigned products;
} record_line;

/* A chain with flavours. `masses` are those for the shower. `tags` has the shape (colours, lines, 2):
 * 1 and 2 stand for the parent's own tags, and larger numbers for new ones. */
typedef struct {
    chain *chain;
    int lines, has_other_masses;
    record_line *line;
    double masses[MOST_PRODUCTS];
    const double *tags;
} mode;

/* The modes among which a particle chooses, with their branching ratios. */
typedef struct {
    int count;
    const double *modes;
    double *ratios, total;
} choice;

/* A matrix element with currents in place of some particles. The first `plain` helicities have none.
 * The table has one "diagram" for each tree: the sum of the squares of those with that shape. */
typedef struct {
    matrix matrix;
    int particles, plain, trees;
    double masses[MOST_PARTICLES];
    /* For a polarised particle, a bit for each helicity from -1 on. Else 0. */
    int polarisation[MOST_PARTICLES];
    tree *tree;
} production;

/* A menu lists the options of an event. Each has a choice for each particle, or NULL. */
typedef struct {
    production *production;
    const choice *choices[MOST_PARTICLES];
} option;
typedef struct {
    int count;
    option *options;
    double *ratios, total;
} menu;

typedef struct {
    uint64_t key;
    int place, process, particles, codes[MOST_PARTICLES];
    const menu *menu;
} flavour;

typedef struct allocation {
    struct allocation *next;
    double content[];
} allocation;

struct mn_decays {
    mn_amplitudes *amplitudes;
    int resonance_helicity, chains, productions, flavours;
    /* A bit for each particle of `me_frame`. */
    unsigned frame;
    double beam_energies[2], largest_ratio;
    chain *chain;
    production *production;
    mode *mode;
    flavour *flavour;

    const double *unread;
    allocation *allocations;
    sequence random;
    /* Room for the largest table's flows and for its weights, for events, and for their text. */
    double *flows, *weights;
    struct event *events;
    char *text;
    size_t event_room, text_room, text_size;
    jmp_buf on_failure;
    char error[300];
};

__attribute__((noreturn, format(printf, 2, 3))) static void fail(mn_decays *d, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(d->error, sizeof d->error, format, arguments);
    va_end(arguments);
    longjmp(d->on_failure, 1);
}

/* Returns zeros that last as long as the handle. */
static void *allocate(mn_decays *d, size_t count, size_t size) {
    allocation *block = calloc(1, sizeof *block + count * size);
    if (!block) fail(d, "there is no memory left");
    block->next = d->allocations;
    d->allocations = block;
    return block->content;
}
#define ALLOCATE(pointer, count) ((pointer) = allocate(d, count, sizeof *(pointer)))

static const double *take(mn_decays *d, int count) { return (d->unread += count) - count; }
static double next(mn_decays *d) { return *d->unread++; }

static void read_matrix(mn_decays *d, matrix *m) {
    m->number = next(d);
    m->lanes = mn_amplitudes_lanes(d->amplitudes, m->number);
    const table *t = m->lanes.table;
    m->couplings = take(d, 2 * t->n.couplings);
    m->needed = t->n.states;
    memcpy(ALLOCATE(m->states, t->n.states), t->state, t->n.states * sizeof(state));
}

static void read_tree(mn_decays *d, tree *t, int particles) {
    t->particles = particles;
    t->count = next(d);
    for (step *s = t->steps; s < t->steps + t->count; s++) {
        s->part[0] = next(d);
        s->part[1] = next(d);
        s->is_spacelike = next(d);
    }
}

static double mapped(const mass_range *r, double mass) {
    const double s = mass * mass;
    return r->kind == POLE ? atan((s - r->centre) / r->scale) : r->kind == LOGARITHMIC ? log(s + r->scale) : s;
}

static void read_channel(mn_decays *d, channel *c, int products) {
    read_tree(d, &c->tree, products);
    ALLOCATE(c->axes, 2 * c->tree.count);
    for (mass_range *r = c->ranges; r < c->ranges + c->tree.count; r++) {
        const double *numbers = take(d, 5);
        *r = (mass_range){numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]};
        r->from = mapped(r, r->least);
        r->to = mapped(r, r->most);
    }
}

static void read_chain(mn_decays *d, chain *c) {
    read_matrix(d, &c->matrix);
    c->products = c->matrix.lanes.table->n.particles - 1;
    c->colours = c->matrix.lanes.table->n.colours;
    c->spin = next(d);
    c->mass = next(d);
    c->width = next(d);
    for (int k = 0; k < c->products; k++) c->masses[k] = next(d);
    c->ranks = next(d);
    c->colour_rows = take(d, c->ranks * c->colours);
    c->channels = next(d);
    ALLOCATE(c->channel, c->channels);
    ALLOCATE(c->odds, c->channels);
    for (int k = 0; k < c->channels; k++) read_channel(d, c->channel + k, c->products);
}

static void read_production(mn_decays *d, production *p) {
    read_matrix(d, &p->matrix);
    p->particles = p->matrix.lanes.table->n.particles;
    p->plain = next(d);
    for (int k = 0; k < p->particles; k++) p->masses[k] = next(d);
    for (int k = 0; k < p->particles; k++) p->polarisation[k] = next(d);
    p->trees = p->matrix.lanes.table->n.diagrams;
    ALLOCATE(p->tree, p->trees);
    for (int k = 0; k < p->trees; k++) read_tree(d, p->tree + k, p->particles);
}

static void read_mode(mn_decays *d, mode *m) {
    m->chain = d->chain + (int)next(d);
    for (int k = 0; k < m->chain->products; k++) {
        m->masses[k] = next(d);
        m->has_other_masses |= m->masses[k] != m->chain->masses[k];
    }
    m->lines = next(d);
    for (record_line *line = ALLOCATE(m->line, m->lines); line < m->line + m->lines; line++) {
        line->code = next(d);
        line->mother = next(d);
        line->products = next(d);
    }
    m->tags = take(d, m->chain->colours * m->lines * 2);
}

static void read_choice(mn_decays *d, choice *c) {
    c->count = next(d);
    c->modes = take(d, c->count);
    ALLOCATE(c->ratios, c->count);
    for (int k = 0; k < c->count; k++) c->total += c->ratios[k] = next(d);
}

static void read_menu(mn_decays *d, menu *m, const choice *choices) {
    m->count = next(d);
    ALLOCATE(m->options, m->count);
    ALLOCATE(m->ratios, m->count);
    for (int k = 0; k < m->count; k++) {
        option *o = m->options + k;
        o->production = d->production + (int)next(d);
        m->ratios[k] = 1;
        for (int leg = 0; leg < o->production->particles; leg++) {
            const int chosen = next(d);
            if (chosen < 0) continue;
            o->choices[leg] = choices + chosen;
            m->ratios[k] *= choices[chosen].total;
        }
        m->total += m->ratios[k];
    }
    d->largest_ratio = fmax(d->largest_ratio, m->total);
}

/* The key of a subprocess is the sum of this over its particles, so their order does not matter. */
static uint64_t key_of(int code, int is_incoming) { return mixed(mixed(2 * (int64_t)code + is_incoming)); }

static int by_key(const void *left, const void *right) {
    const flavour *a = left, *b = right;
    return a->key != b->key ? (a->key > b->key ? 1 : -1) : a->place - b->place;
}

static void read_flavours(mn_decays *d, const menu *menus) {
    d->flavours = next(d);
    for (flavour *f = ALLOCATE(d->flavour, d->flavours); f < d->flavour + d->flavours; f++) {
        f->place = f - d->flavour;
        f->process = next(d);
        f->menu = menus + (int)next(d);
        f->particles = next(d);
        for (int k = 0; k < f->particles; k++) f->key += key_of(f->codes[k] = next(d), k < 2);
    }
    qsort(d->flavour, d->flavours, sizeof(flavour), by_key);
}

static void read_plan(mn_decays *d) {
    d->resonance_helicity = next(d);
    d->frame = next(d);
    for (int k = 0; k < 2; k++) d->beam_energies[k] = next(d);
    ALLOCATE(d->chain, d->chains = next(d));
    for (int k = 0; k < d->chains; k++) read_chain(d, d->chain + k);
    ALLOCATE(d->production, d->productions = next(d));
    for (int k = 0; k < d->productions; k++) read_production(d, d->production + k);
    int count = next(d);
    ALLOCATE(d->mode, count);
    for (int k = 0; k < count; k++) read_mode(d, d->mode + k);
    choice *choices = allocate(d, count = next(d), sizeof *choices);
    for (int k = 0; k < count; k++) read_choice(d, choices + k);
    menu *menus = allocate(d, count = next(d), sizeof *menus);
    for (int k = 0; k < count; k++) read_menu(d, menus + k, choices);
    read_flavours(d, menus);
}
