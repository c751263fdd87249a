/* Writes a decayed event in the columns of MadSpin. */

/* No line that we write takes more bytes, with its entry among the scales. */
enum { LINE_BYTES = 256 };

INLINE char *put_text(char *out, const char *from, const char *to) { return (char *)memcpy(out, from, to - from) + (to - from); }

/* Like " %*d", or like "%d" for the width 0. */
static char *put_integer(char *out, int value, int width) {
    char digits[16], *first = digits + sizeof digits;
    unsigned rest = abs(value);
    do *--first = '0' + rest % 10;
    while (rest /= 10);
    if (value < 0) *--first = '-';
    for (int blanks = width - (digits + sizeof digits - first); blanks > 0; blanks--) *out++ = ' ';
    if (width) *out++ = ' ';
    return put_text(out, first, digits + sizeof digits);
}

/* Like "%.*e", several times faster. A number that is not negative starts with `sign`, if that is set. */
INLINE char *put_real(char *out, double value, int decimals, char sign) {
    const double size = fabs(value);
    if (size != 0 && !(size > 1e-90 && size < 1e90)) return out + sprintf(out, "%+.*e", decimals, value);
    if (value < 0 || sign) *out++ = value < 0 ? '-' : sign;
    int exponent = 0;
    uint64_t digits = 0;
    if (size != 0) {
        /* 1233 / 4096 is just below log10(2). */
        frexp(size, &exponent);
        exponent = ((exponent - 1) * 1233 >> 12) - 1;
        do {
            const int shift = decimals - ++exponent;
            digits = (int64_t)((shift < 0 ? size / power_of_ten(-shift) : size * power_of_ten(shift)) + 0.5);
        } while (digits >= power_of_ten(decimals + 1));
    }
    for (int k = decimals + 1; k > 1; k--, digits /= 10) out[k] = '0' + digits % 10;
    out[0] = '0' + digits;
    out[1] = '.';
    const char tail[] = {'e', exponent < 0 ? '-' : '+', '0' + abs(exponent) / 10, '0' + abs(exponent) % 10};
    return put_text(out + decimals + 2, tail, tail + sizeof tail);
}

static char *put_particle(char *out, const particle *p) {
    out = put_integer(out, p->code, 8);
    out = put_integer(out, p->status, 2);
    for (int k = 0; k < 2; k++) out = put_integer(out, p->mothers[k], 4);
    for (int k = 0; k < 2; k++) out = put_integer(out, p->colours[k], 4);
    const double reals[] = {p->momentum.p.x, p->momentum.p.y, p->momentum.p.z, p->momentum.e, p->mass};
    for (int k = 0; k < 5; k++) *out++ = ' ', out = put_real(out, reals[k], 11, k < 3 ? '+' : ' ');
    *out++ = ' ', out = put_real(out, p->lifetime, 4, 0);
    *out++ = ' ', out = put_real(out, p->helicity, 4, 0);
    *out++ = '\n';
    return out;
}

/* Gives the lines of the production their new momenta and helicities. */
static void update_particles(event *e) {
    const production *p = e->production;
    const int32_t *helicities = p->matrix.lanes.table->helicity + e->row * p->particles;
    const double whole = whole_of(e);
    const four total = total_with_mass(e, whole);
    for (particle *line = e->particles; line < e->particles + e->lines; line++)
        if (line->status == 2) line->momentum = (four){0};
    for (int leg = 0; leg < p->particles; leg++) {
        particle *line = e->particles + e->line_of[leg];
        const int has_its_mass = fabs(fabs(line->mass) - e->masses[leg]) <= 1e-6 * e->masses[leg];
        if (leg >= 2 || !e->tree->count || !has_its_mass) line->momentum = from_rest(e->momenta[leg], total, whole);
        if (!has_its_mass || helicities[leg] == FED) line->mass = e->masses[leg];
        line->helicity = helicities[leg];
        particle *mother = line;
        for (int depth = 0; depth < e->lines && mother->mothers[0]; depth++) {
            mother = e->particles + mother->mothers[0] - 1;
            if (mother->status != 2) break;
            mother->momentum = plus(mother->momentum, line->momentum);
            mother->mass = mass_of(mother->momentum);
        }
    }
}

/* Writes the products of a parent that has the line `number`. New colour tags follow `last_tag`. */
static char *put_products(const mn_decays *d, char *out, const decay *own, const double *masses, int number, int *last_tag) {
    const event *e = own->event;
    const mode *m = own->mode;
    const chain *c = m->chain;
    const particle *parent = e->particles + e->line_of[own->leg];
    const int32_t *helicities = c->matrix.lanes.table->helicity + own->row * units_of(c) * (c->products + 1) + 1;
    const double whole = whole_of(e), *tags = m->tags + 2 * own->flow * m->lines;
    const four total = total_with_mass(e, whole);
    const int first_tag = *last_tag;
    four momenta[MOST_PRODUCTS];
    for (int k = 0; k < c->products; k++)
        momenta[k] = from_rest(from_rest(own->at_rest.products[k], e->momenta[own->leg], own->at_rest.mass), total, whole);
    for (const record_line *line = m->line; line < m->line + m->lines; line++) {
        const int mother = number + 1 + line->mother, product = __builtin_ctz(line->products);
        const int is_resonance = line->products != 1u << product;
        particle p = {line->code, is_resonance ? 2 : 1, {mother, mother}, .momentum = sum_of(momenta, line->products)};
        p.mass = is_resonance ? mass_of(sum_of(own->at_rest.products, line->products)) : masses[product];
        p.helicity = is_resonance ? d->resonance_helicity : helicities[product];
        for (int k = 0; k < 2; k++, tags++) {
            /* A sextet's second tag is negative. */
            const int tag = fabs(*tags), written = tag > 2 ? first_tag + tag - 2 : tag ? abs(parent->colours[tag - 1]) : 0;
            p.colours[k] = *tags < 0 ? -written : written;
            if (written > *last_tag) *last_tag = written;
        }
        out = put_particle(out, &p);
    }
    return out;
}

/* Rewrites the merging scales that start at `*text`, up to the end of their tag. Each line but the
 * incoming ones gets one. As in MadSpin, that of a resonance and of its products is the event's. */
static char *put_scales(char *out, const char **text, const event *e, const int *numbers, int lines) {
    static const char NAME[] = "pt_clust_";
    const char *values[lines + 1], *at = *text;
    memset(values, 0, sizeof values);
    while (!strncmp(at, NAME, sizeof NAME - 1)) {
        const int old = atoi(at + sizeof NAME - 1);
        at = after(at, '"');
        if (old > 0 && old <= e->lines && e->particles[old - 1].status == 1) values[numbers[old]] = at;
        *text = at = after(at, '"');
        at += strspn(at, " \t\n");
    }
    for (int line = 3; line <= lines; line++) {
        if (line > 3) *out++ = ' ';
        out = put_text(out, NAME, NAME + sizeof NAME - 1);
        out = put_integer(out, line, 0);
        *out++ = '=', *out++ = '"';
        out = values[line] ? put_text(out, values[line], values[line] + strcspn(values[line], "\"")) : put_real(out, e->scale, 7, 0);
        *out++ = '"';
    }
    return out;
}

/* Copies what follows the particles, with the weights scaled and the merging scales renumbered. */
static char *put_tags(char *out, const event *e, double factor, const int *numbers, int lines) {
    const char *at = e->tags;
    for (const char *tag; (tag = strchr(at, '<'));) {
        const char *end = after(tag, '>');
        const int has_weights = (!strncmp(tag, "<wgt", 4) && !isalnum(tag[4])) || !strncmp(tag, "<weights>", 9);
        const char *scales = strncmp(tag, "<scales", 7) ? NULL : strstr(tag, "pt_clust_");
        if (scales && scales < end) {
            out = put_text(out, at, scales);
            at = scales;
            out = put_scales(out, &at, e, numbers, lines);
            continue;
        }
        out = put_text(out, at, end);
        at = end;
        for (double weight; has_weights && scan(&at, &weight);) *out++ = ' ', out = put_real(out, factor * weight, 7, '+');
    }
    return put_text(out, at, at + strlen(at));
}

static char *room_for_text(mn_decays *d, size_t bytes) {
    if (d->text_size + bytes > d->text_room) {
        char *larger = realloc(d->text, 2 * (d->text_size + bytes));
        if (!larger) fail(d, "there is no memory left");
        d->text = larger;
        d->text_room = 2 * (d->text_size + bytes);
    }
    return d->text + d->text_size;
}

/* Appends an accepted event to the handle's text. Products follow their parent. */
static void write_event(mn_decays *d, event *e, mn_outcome *outcome) {
    static const char END[] = "</event>\n";
    const double *masses[MOST_DECAYS];
    outcome->without_masses += !restore_masses(e, masses);
    update_particles(e);
    /* The new number of each line, counted from 1, and its decay. */
    int numbers[MOST_LINES + 1] = {0}, decay_of[MOST_LINES], lines = 0, last_tag = 500;
    for (int k = 0; k < e->lines; k++) decay_of[k] = -1;
    for (int k = 0; k < e->decays; k++) decay_of[e->line_of[e->decay[k].leg]] = k;
    for (int k = 0; k < e->lines; k++) {
        numbers[k + 1] = ++lines;
        if (decay_of[k] >= 0) lines += e->decay[decay_of[k]].mode->lines;
        for (int j = 0; j < 2; j++) last_tag = fmax(last_tag, abs(e->particles[k].colours[j]));
    }
    /* A weight of one digit and its blank become 16 bytes. */
    char *out = room_for_text(d, 8 * strlen(e->text) + (lines + 1) * LINE_BYTES);
    out = put_text(out, e->text, e->numbers);
    *out++ = '\n';
    out = put_integer(put_integer(out, lines, 2), e->process, 6);
    *out++ = ' ', out = put_real(out, outcome->factor * e->weight, 7, '+');
    out = put_text(out, e->head, after(e->head, '\n'));
    for (int k = 0; k < e->lines; k++) {
        particle *p = e->particles + k;
        if (decay_of[k] >= 0) p->status = 2, p->helicity = d->resonance_helicity;
        for (int j = 0; j < 2; j++) p->mothers[j] = numbers[p->mothers[j]];
        out = put_particle(out, p);
        if (decay_of[k] >= 0) out = put_products(d, out, e->decay + decay_of[k], masses[decay_of[k]], numbers[k + 1], &last_tag);
    }
    out = put_tags(out, e, outcome->factor, numbers, lines);
    d->text_size = put_text(out, END, END + sizeof END - 1) - d->text;
}
