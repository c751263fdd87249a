/* Reads a Les Houches event, and finds its matrix element. */

INLINE int is_digit(char c) { return c >= '0' && c <= '9'; }

/* Returns 10^k, exactly up to k = 22. */
INLINE double power_of_ten(int k) {
    static const double exact[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                   1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    return k <= 22 ? exact[k] : pow(10, k);
}

/* Reads a number after any white space, also with Fortran's exponent D. Returns 0 if none is there. */
static int scan(const char **text, double *value) {
    const char *at = *text;
    while (*at == ' ' || *at == '\t' || *at == '\n') at++;
    const int is_negative = *at == '-';
    at += is_negative || *at == '+';
    if (!is_digit(at[*at == '.'])) return 0;
    int64_t digits = 0;
    int exponent = 0;
    for (int is_fraction = 0; is_digit(*at) || (*at == '.' && !is_fraction); at++) {
        if (*at == '.')
            is_fraction = 1;
        else if (digits < 100000000000000000)
            digits = 10 * digits + (*at - '0'), exponent -= is_fraction;
        else
            exponent += !is_fraction;
    }
    /* Fortran leaves out the letter of an exponent with three digits. */
    const int has_letter = (*at | 32) == 'e' || (*at | 32) == 'd';
    if (has_letter || *at == '-' || *at == '+') {
        at += has_letter;
        const int sign = *at == '-' ? -1 : 1;
        int written = 0;
        for (at += *at == '-' || *at == '+'; is_digit(*at) && written < 1000; at++) written = 10 * written + (*at - '0');
        exponent += sign * written;
    }
    const double size = exponent < 0 ? digits / power_of_ten(-exponent) : digits * power_of_ten(exponent);
    *value = is_negative ? -size : size;
    *text = at;
    return 1;
}

static double number_at(mn_decays *d, const char **text) {
    double value;
    if (!scan(text, &value)) fail(d, "an event has `%.20s` in place of a number", *text);
    return value;
}

static const char *after(const char *text, char mark) {
    const char *found = strchr(text, mark);
    return found ? found + 1 : text + strlen(text);
}

/* Finds the flavour of the event's own process if there is one, and else the first with its particles. */
static const flavour *flavour_of(mn_decays *d, const event *e) {
    uint64_t key = 0;
    for (const particle *p = e->particles; p < e->particles + e->lines; p++)
        if (abs(p->status) == 1) key += key_of(p->code, p->status < 0);
    const flavour *first = d->flavour, *const end = d->flavour + d->flavours;
    for (int count = d->flavours; count;) {
        const int half = count / 2, is_before = first[half].key < key;
        first += is_before ? half + 1 : 0;
        count = is_before ? count - half - 1 : half;
    }
    for (const flavour *f = first; f < end && f->key == key; f++)
        if (f->process == e->process) return f;
    if (first == end || first->key != key) fail(d, "the process in the header cannot make the particles of an event");
    return first;
}

/* Like particles keep their order, which tells their polarisations and their mothers apart. */
static void match_legs(event *e) {
    for (int leg = 0; leg < e->flavour->particles; leg++) {
        particle *p = e->particles;
        while (p->leg >= 0 || p->code != e->flavour->codes[leg] || p->status != (leg < 2 ? -1 : 1)) p++;
        p->leg = leg;
        e->line_of[leg] = p - e->particles;
    }
}

static void read_event(mn_decays *d, const char *text, event *e) {
    e->text = text;
    const char *at = e->numbers = after(text, '>');
    e->lines = number_at(d, &at);
    e->process = number_at(d, &at);
    e->weight = number_at(d, &at);
    e->head = at;
    e->scale = number_at(d, &at);
    if (e->lines < 3 || e->lines > MOST_LINES) fail(d, "an event has %d particles", e->lines);
    at = after(at, '\n');
    for (particle *p = e->particles; p < e->particles + e->lines; p++, at = after(at, '\n')) {
        double v[13];
        for (int k = 0; k < 13; k++) v[k] = number_at(d, &at);
        *p = (particle){v[0], v[1], {v[2], v[3]}, {v[4], v[5]}, -1, {v[9], {v[6], v[7], v[8]}}, v[10], v[11], v[12]};
        for (int k = 0; k < 2; k++)
            if (p->mothers[k] < 0 || p->mothers[k] > e->lines) fail(d, "an event names the mother %d", p->mothers[k]);
    }
    e->tags = at;
    e->flavour = flavour_of(d, e);
    match_legs(e);
}
