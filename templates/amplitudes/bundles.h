/* Sorts the lone amplitudes of a table's helicities into bundles, for amplitudes.c. */

static int by_legs(const void *left, const void *right) {
    const bundle *a = left, *b = right;
    for (int k = 0; k < MOST_LEGS; k++)
        if (a->leg[k] != b->leg[k]) return a->leg[k] - b->leg[k];
    return a->components - b->components;
}

/* No two bundles that differ come out as equal, so their order is the same with any C library. */
static int by_legs_and_current(const void *left, const void *right) {
    const bundle *a = left, *b = right;
    const int order = by_legs(a, b);
    return order ? order : a->current != b->current ? a->current - b->current : a->diagram - b->diagram;
}

/* Appends the bundles of lone amplitude k. */
static void bundle_amplitude(table *t, int k) {
    const table_counts n = t->n;
    const int diagram = t->square[2 * (n.squares - n.lone + k)];
    bundle *const first = t->bundle + t->bundles;
    for (int h = 0; h < n.helicities; h++) {
        const amplitude *a = t->amplitude + (int64_t)(h + 1) * n.amplitudes - n.lone + k;
        if (!t->used[h] || !a->components) continue;
        const int current = a->current + 2 * a->first;
        bundle *b = first, *const end = t->bundle + t->bundles;
        while (b < end && (b->current != current || b->components != a->components || b->legs == MOST_LEGS)) b++;
        if (b == end) t->bundle[t->bundles++] = (bundle){current, diagram, a->components};
        b->leg[b->legs++] = a->leg + MOMENTUM + 2 * a->first;
    }
}

/* Lists the bundles of the helicities in use, and returns the operations that they take. */
static double make_bundles(table *t) {
    t->bundles = 0;
    for (int k = 0; k < t->n.lone; k++) bundle_amplitude(t, k);
    qsort(t->bundle, t->bundles, sizeof(bundle), by_legs_and_current);
    double cost = 0;
    for (bundle *b = t->bundle; b < t->bundle + t->bundles; b++) {
        b->has_new_legs = b == t->bundle || by_legs(b - 1, b);
        cost += (4 + 8 * b->has_new_legs * b->legs) * b->components * b->components;
    }
    return cost;
}
