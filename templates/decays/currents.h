/* The off-shell current of a decay, and its way into the table of a production.
 *
 * A chain's table takes each unit vector in place of the parent's wavefunction. That gives the
 * amplitude a with an open index, and the propagator's numerator makes it the current
 *   J = a (p̸ + M)   or   J = -a + p (p a) / M².
 * It stands where the production would have ū or ε*. */

/* A table has this helicity for a current, and those from this on for the unit vectors. */
enum { FED = 4 };

typedef struct {
    number c[4];
} current;

INLINE double norm(number z) { return square(creal(z)) + square(cimag(z)); }
INLINE int units_of(const chain *c) { return c->spin == 1 ? 1 : 4; }

/* Charge conjugation in the phases of HELAS, from a column to a row. Its inverse is its negative. */
INLINE current barred(current u) { return (current){{-u.c[1], u.c[0], u.c[3], -u.c[2]}}; }

/* Multiplies a row with p̸, in the chiral basis. */
INLINE current slashed(current a, four p) {
    const number t = CMPLX(p.p.x, p.p.y);
    const double up = p.e + p.p.z, down = p.e - p.p.z;
    return (current){{a.c[2] * up + a.c[3] * t, a.c[2] * conj(t) + a.c[3] * down,
                      a.c[0] * down - a.c[1] * t, a.c[1] * up - a.c[0] * conj(t)}};
}

/* Returns the current of an amplitude, and writes its square in the parent's rest frame. That is 1
 * for ū or ε* of the mass √s, and on shell it is |M|² summed over the parent's spins. */
INLINE current propagated(const chain *c, current a, four p, double *size) {
    if (c->spin == 1) {
        *size = norm(a.c[0]);
        return a;
    }
    const double s = invariant(p);
    current j;
    if (c->spin == 2) {
        j = slashed(a, p);
        for (int k = 0; k < 4; k++) j.c[k] += c->mass * a.c[k];
        const current twice = slashed(j, p);
        double sum = 0;
        for (int k = 0; k < 4; k++) sum += creal(twice.c[k] * conj(j.c[k ^ 2]));
        *size = sum / (2 * s);
        return j;
    }
    const number along = (p.e * a.c[0] + p.p.x * a.c[1] + p.p.y * a.c[2] + p.p.z * a.c[3]) / square(c->mass);
    j = (current){{p.e * along - a.c[0], p.p.x * along + a.c[1], p.p.y * along + a.c[2], p.p.z * along + a.c[3]}};
    const double timelike = norm(along) * square(s - square(c->mass)) / s;
    *size = 2 * timelike - norm(j.c[0]) + norm(j.c[1]) + norm(j.c[2]) + norm(j.c[3]);
    return j;
}

static current wave_of(int kind, int sign, four p, double mass, int helicity) {
    double wave[MOMENTUM + 8];
    current result;
    mn_external_wave(&(state){.kind = kind, .sign = sign}, &p.e, mass, helicity, wave);
    memcpy(&result, wave + MOMENTUM, sizeof result);
    return result;
}

/* Keeps only these helicities of a current. */
static current projected(const chain *c, current j, four p, int polarisation) {
    const double mass = copysign(mass_of(p), c->spin == 2 ? c->mass : 1);
    current result = {0};
    for (int helicity = -1; helicity <= 1; helicity++) {
        if (!(polarisation >> (helicity + 1) & 1)) continue;
        const current in = c->spin == 2 ? wave_of(SPINOR, 1, p, mass, helicity) : wave_of(VECTOR, -1, p, mass, helicity);
        const current out = wave_of(c->spin == 2 ? BARRED_SPINOR : VECTOR, 1, p, mass, helicity);
        number share = 0;
        for (int k = 0; k < 4; k++) share += j.c[k] * in.c[k] * (c->spin == 2 ? 0.5 / mass : k ? 1 : -1);
        for (int k = 0; k < 4; k++) result.c[k] += share * out.c[k];
    }
    return result;
}

/* Writes a state's wavefunction with any components. The momentum flows out of the diagram. */
INLINE void feed(const state *s, four p, current j, double *inputs) {
    const int flow = s->kind == SPINOR ? -s->sign : s->sign;
    const double momentum[MOMENTUM] = {flow * p.e, flow * p.p.z, flow * p.p.x, flow * p.p.y};
    memcpy(inputs + s->place, momentum, sizeof momentum);
    memcpy(inputs + s->place + MOMENTUM, &j, sizeof j);
}

INLINE int is_fed(const state *s) { return s->helicity >= FED && s->kind != SCALAR; }

INLINE double *start_lane(const matrix *m, int lane) {
    const table *t = m->lanes.table;
    return memcpy(m->lanes.inputs + lane * t->n.inputs, m->couplings, 2 * t->n.couplings * sizeof(double));
}

static void fill_decay(const chain *c, int lane, four parent, const four *products) {
    const matrix *m = &c->matrix;
    double *inputs = start_lane(m, lane);
    for (const state *s = m->states; s < m->states + m->needed; s++) {
        if (is_fed(s)) {
            current u = {0};
            u.c[s->helicity - FED] = 1;
            feed(s, parent, s->kind == BARRED_SPINOR ? barred(u) : u, inputs);
        } else {
            const four *p = s->particle ? products + s->particle - 1 : &parent;
            mn_external_wave(s, &p->e, inputs[s->mass], s->helicity, inputs + s->place);
        }
    }
}

/* `currents` has one for each particle. */
static void fill_production(const production *p, int lane, const four *momenta, const current *currents) {
    const matrix *m = &p->matrix;
    double *inputs = start_lane(m, lane);
    for (const state *s = m->states; s < m->states + m->needed; s++) {
        if (!is_fed(s)) {
            mn_external_wave(s, &momenta[s->particle].e, inputs[s->mass], s->helicity, inputs + s->place);
            continue;
        }
        current j = currents[s->particle];
        if (s->kind == SPINOR) j = barred((current){{-j.c[0], -j.c[1], -j.c[2], -j.c[3]}});
        feed(s, momenta[s->particle], j, inputs);
    }
}

static void run_matrix(mn_decays *d, const matrix *m, int n, int wanted, double *flows) {
    mn_amplitudes_run_lanes(d->amplitudes, m->number, n, wanted, flows);
}

/* A label of a decay is a row of its products' helicities, and one of its colour matrix. The
 * labels do not interfere. */
INLINE int labels_of(const chain *c) { return c->rows * c->ranks; }

/* Returns a label's current after a run, with these factors for the colour flows. */
INLINE current current_of(const mn_decays *d, const chain *c, int lane, int row, const double *factors,
                          four parent, double *size) {
    const int lanes = c->matrix.lanes.count, units = units_of(c);
    current a = {0};
    for (int k = 0; k < units; k++) {
        if (!c->matrix.lanes.table->used[row * units + k]) continue;
        const double *flow = d->flows + 2 * (row * units + k) * c->colours * lanes + lane;
        for (int j = 0; j < c->colours; j++, flow += 2 * lanes) a.c[k] += factors[j] * CMPLX(flow[0], flow[lanes]);
    }
    return propagated(c, a, parent, size);
}

/* Writes the square of each label's current into the handle's `weights`, and returns their sum. */
static double weigh_labels(mn_decays *d, const chain *c, int lane, four parent) {
    double sum = 0, *size = d->weights;
    for (const int *row = c->row; row < c->row + c->rows; row++) {
        for (int rank = 0; rank < c->ranks; rank++, size++) {
            current_of(d, c, lane, *row, c->colour_rows + rank * c->colours, parent, size);
            sum += *size;
        }
    }
    return sum;
}

/* Returns the sum of a production's squares over the helicities from `first` to before `end`. */
INLINE double sum_of_squares(const matrix *m, int lane, int first, int end) {
    double sum = 0;
    for (int h = first; h < end; h++) sum += m->lanes.results[h * m->lanes.count + lane];
    return sum;
}

/* Drops from a table what vanishes for any momenta and currents, and then the states that are idle. */
static void prune(mn_decays *d, matrix *m, const chain *c, const production *p) {
    const table *t = m->lanes.table;
    sequence random = 0;
    for (int lane = 0; lane < 2; lane++) {
        four momenta[MOST_PARTICLES];
        current currents[MOST_PARTICLES];
        for (int k = 0; k < t->n.particles; k++) {
            momenta[k] = (four){200 + uniform(&random), {100 * uniform(&random), 100 * uniform(&random), 50 * uniform(&random)}};
            for (int j = 0; j < 4; j++) currents[k].c[j] = uniform(&random);
        }
        c ? fill_decay(c, lane, momenta[0], momenta + 1) : fill_production(p, lane, momenta, currents);
    }
    run_matrix(d, m, 2, MN_NOTE, NULL);
    mn_amplitudes_prune(d->amplitudes, m->number);
    m->needed = 0;
    for (const state *s = t->state; s < t->state + t->n.states; s++) {
        int is_needed = s->kind == SCALAR;
        for (int h = 0; h < t->n.helicities; h++)
            is_needed |= t->used[h] && t->helicity[h * t->n.particles + s->particle] == s->helicity;
        if (is_needed) m->states[m->needed++] = *s;
    }
}

static void list_rows(mn_decays *d, chain *c) {
    const table *t = c->matrix.lanes.table;
    const int units = units_of(c);
    ALLOCATE(c->row, t->n.helicities / units);
    for (int row = 0; row < t->n.helicities / units; row++)
        if (memchr(t->used + row * units, 1, units)) c->row[c->rows++] = row;
    if (!c->rows) fail(d, "the matrix element of a decay of the particle with the mass %g vanishes", fabs(c->mass));
}
