/* Four-vectors, random numbers, and the reshuffling of momenta along a tree of splittings. */

typedef struct {
    double x, y, z;
} three;
/* In the order of the amplitude library: E, px, py, pz. */
typedef struct {
    double e;
    three p;
} four;

INLINE double square(double x) { return x * x; }
INLINE double root(double x) { return x > 0 ? sqrt(x) : 0; }

INLINE double dot(three a, three b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE three times(double f, three a) { return (three){f * a.x, f * a.y, f * a.z}; }
/* Returns a + f b. */
INLINE three shifted(three a, double f, three b) { return (three){a.x + f * b.x, a.y + f * b.y, a.z + f * b.z}; }
INLINE three cross(three a, three b) {
    return (three){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
INLINE three unit(three a) { return dot(a, a) > 0 ? times(1 / sqrt(dot(a, a)), a) : (three){0, 0, 1}; }

/* Returns the unit vector along that part of `a` which is normal to the unit vector `axis`. */
INLINE three normal_to(three axis, three a) {
    const three rest = shifted(a, -dot(a, axis), axis);
    if (dot(rest, rest) > 1e-24 * dot(a, a)) return unit(rest);
    return unit(cross(axis, fabs(axis.x) < 0.7 ? (three){1, 0, 0} : (three){0, 1, 0}));
}

INLINE four plus(four a, four b) { return (four){a.e + b.e, shifted(a.p, 1, b.p)}; }
INLINE four minus(four a, four b) { return (four){a.e - b.e, shifted(a.p, -1, b.p)}; }
INLINE double invariant(four a) { return a.e * a.e - dot(a.p, a.p); }
INLINE double mass_of(four a) { return root(invariant(a)); }

/* Returns the sum of the momenta whose bits are set. */
INLINE four sum_of(const four *p, unsigned members) {
    four sum = {0};
    for (; members; members &= members - 1) sum = plus(sum, p[__builtin_ctz(members)]);
    return sum;
}

/* Boosts out of the rest frame of a system with the momentum `frame` and this mass. */
INLINE four from_rest(four a, four frame, double mass) {
    const double energy = (a.e * frame.e + dot(a.p, frame.p)) / mass;
    return (four){energy, shifted(a.p, (a.e + energy) / (frame.e + mass), frame.p)};
}
INLINE four to_rest(four a, four frame, double mass) { return from_rest(a, (four){frame.e, times(-1, frame.p)}, mass); }

/* Returns the momentum of either part of a mass at rest, or 0 if the parts are too heavy. */
INLINE double recoil(double mass, double a, double b) {
    return a + b < mass ? sqrt((mass - a - b) * (mass + a + b) * (mass - a + b) * (mass + a - b)) / (2 * mass) : 0;
}

/* SplitMix64, of Steele, Lea and Flood (2014). */
typedef uint64_t sequence;
INLINE uint64_t mixed(uint64_t z) {
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}
INLINE uint64_t random_bits(sequence *random) { return mixed(*random += 0x9e3779b97f4a7c15); }
INLINE double uniform(sequence *random) { return ((int64_t)(random_bits(random) >> 12) + 0.5) * 0x1p-52; }

/* Draws an index in proportion to its weight. The weights lie `stride` apart. */
static int pick(sequence *random, const double *weights, int count, int stride) {
    double rest = 0;
    int last = 0;
    for (int k = 0; k < count; k++) rest += weights[k * stride];
    rest *= uniform(random);
    for (int k = 0; k < count && rest > 0; k++)
        if (weights[k * stride] > 0) rest -= weights[(last = k) * stride];
    return last;
}

/* A tree over n particles has the nodes 0 to n - 1 for these. Its step k splits node n + k into two
 * that come later, or are particles. In each step of a t-channel chain, what is left of particle 0
 * emits the first part. */
typedef struct {
    int part[2], is_spacelike;
} step;
typedef struct {
    int particles, count;
    step steps[MOST_PARTICLES];
} tree;

/* What reshuffling keeps of a step. The directions are those of the first part in the node's rest
 * frame, and of its component normal to the spacelike momentum. `transfer` is t. */
typedef struct {
    double mass, transfer;
    three direction, across;
} splitting;

/* Fills the nodes of p beyond the particles. */
INLINE void add_up(const tree *t, four *p) {
    for (int k = t->count - 1; k >= 0; k--) p[t->particles + k] = plus(p[t->steps[k].part[0]], p[t->steps[k].part[1]]);
}

static void measure(const tree *t, const four *particles, splitting *kept) {
    four p[2 * MOST_PARTICLES], spacelike = particles[0];
    memcpy(p, particles, t->particles * sizeof *p);
    add_up(t, p);
    for (int k = 0; k < t->count; k++) {
        const four node = p[t->particles + k], first = p[t->steps[k].part[0]];
        /* Two massless particles may be parallel within the digits of an event file. */
        const double mass = kept[k].mass = fmax(mass_of(node), 1e-7 * node.e);
        kept[k].direction = unit(to_rest(first, node, mass).p);
        if (!t->steps[k].is_spacelike) continue;
        kept[k].across = normal_to(unit(to_rest(spacelike, node, mass).p), kept[k].direction);
        spacelike = minus(spacelike, first);
        kept[k].transfer = invariant(spacelike);
    }
}

enum { KEEP_ANGLES, KEEP_TRANSFERS };

/* Gives the particles these masses, in the rest frame of the mass `whole`. With KEEP_TRANSFERS, p[0]
 * must be set. p has room for all nodes. Returns 0 if no such momenta exist. */
static int arrange(const tree *t, const splitting *kept, double whole, const double *masses, int keeping, four *p) {
    const int n = t->particles;
    four spacelike = p[0];
    p[n] = (four){whole};
    for (int k = 0; k < t->count; k++) {
        const int a = t->steps[k].part[0], b = t->steps[k].part[1];
        const double mass = k ? kept[k].mass : whole, first = a < n ? masses[a] : kept[a - n].mass;
        const double size = recoil(mass, first, b < n ? masses[b] : kept[b - n].mass);
        if (size == 0) return 0;
        const double energy = sqrt(size * size + first * first);
        const int keeps_transfer = keeping == KEEP_TRANSFERS && t->steps[k].is_spacelike;
        three direction = kept[k].direction;
        if (keeps_transfer) {
            /* t = q² + m² - 2 (q0 E - |q| |p| cos θ) */
            const four q = to_rest(spacelike, p[n + k], mass);
            const double length = sqrt(dot(q.p, q.p));
            const double cosine = (kept[k].transfer - invariant(q) - first * first + 2 * q.e * energy) / (2 * length * size);
            if (!(fabs(cosine) <= 1)) return 0;
            const three axis = times(1 / length, q.p);
            direction = shifted(times(cosine, axis), sqrt(1 - cosine * cosine), normal_to(axis, kept[k].across));
        }
        p[a] = from_rest((four){energy, times(size, direction)}, p[n + k], mass);
        p[b] = minus(p[n + k], p[a]);
        if (keeps_transfer) spacelike = minus(spacelike, p[a]);
    }
    return 1;
}
