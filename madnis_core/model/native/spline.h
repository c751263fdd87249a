/* Rational-quadratic splines (arXiv:1906.04032) on [0, 1], for WIDTH points at a time.
 * A spline's 3K + 1 rows are the logits of K widths and K heights, and K + 1 log derivatives. */

#define LEAST_BIN 1e-5f
#define LOG_LIMIT 15.f

typedef struct {
    vec index, left, width, bottom, height, slope, start, end; /* start, end: derivatives */
} bin;

/* Replaces the logits of widths and heights by probabilities. */
INLINE void normalise(row *spline, int n) {
    vec top[2][PER_ROW], sum[2][PER_ROW] = {0};
    for (int axis = 0; axis < 2; axis++)
        for (int v = 0; v < PER_ROW; v++) top[axis][v] = spline[axis * n].v[v];
    for (int k = 1; k < n; k++)
        for (int axis = 0; axis < 2; axis++)
            for (int v = 0; v < PER_ROW; v++)
                top[axis][v] = larger(top[axis][v], spline[axis * n + k].v[v]);
    for (int k = 0; k < n; k++)
        for (int axis = 0; axis < 2; axis++)
            for (int v = 0; v < PER_ROW; v++) {
                vec *p = &spline[axis * n + k].v[v];
                sum[axis][v] += *p = exponential(larger(all(-60), *p - top[axis][v]));
            }
    for (int axis = 0; axis < 2; axis++)
        for (int v = 0; v < PER_ROW; v++) {
            vec inverse = 1 / sum[axis][v];
            for (int k = 0; k < n; k++) spline[axis * n + k].v[v] *= inverse;
        }
}

/* The bin that holds x: on the axis of the heights if `inverse`, else on that of the widths.
 * Its derivatives are still logarithms, and it has no slope, until `complete`. */
INLINE bin locate(const row *spline, int n, int v, vec x, int inverse) {
    float share = 1 - n * LEAST_BIN;
    bin b = {0};
    vec left = {0}, bottom = {0};
    mask index = (mask){0} - 1;
    for (int k = 0; k < n; k++) {
        vec width = LEAST_BIN + share * spline[k].v[v], height = LEAST_BIN + share * spline[n + k].v[v];
        mask here = ~(x < (inverse ? bottom : left));
        index -= here;
        b.left = pick(here, left, b.left), b.width = pick(here, width, b.width);
        b.bottom = pick(here, bottom, b.bottom), b.height = pick(here, height, b.height);
        b.start = pick(here, spline[2 * n + k].v[v], b.start);
        b.end = pick(here, spline[2 * n + k + 1].v[v], b.end);
        left += width, bottom += height;
    }
    b.index = __builtin_convertvector(index, vec);
    return b;
}

INLINE void complete(bin *b) {
    b->slope = b->height / b->width;
    b->start = exponential(clamp(b->start, -LOG_LIMIT, LOG_LIMIT));
    b->end = exponential(clamp(b->end, -LOG_LIMIT, LOG_LIMIT));
}

/* At position t in its bin the spline is bottom + height * above / below, and its derivative
 * is slope^2 * rise / below^2. */
typedef struct {
    vec above, below, rise;
} terms;

INLINE terms expand(const bin *b, vec t) {
    vec u = 1 - t, both = t * u;
    return (terms){b->slope * t * t + b->start * both,
                   b->slope * (t * t + u * u) + (b->start + b->end) * both,
                   b->end * t * t + 2 * b->slope * both + b->start * u * u};
}

INLINE vec log_derivative(const bin *b, terms e) {
    vec ratio = b->slope / e.below;
    return logarithm(ratio * ratio * e.rise);
}

INLINE vec position(const bin *b, vec x) { return clamp((x - b->left) / b->width, 0, 1); }

INLINE vec spline_forward(const bin *b, vec x, vec *log_q) {
    terms e = expand(b, position(b, x));
    *log_q += log_derivative(b, e);
    return clamp(b->bottom + b->height * e.above / e.below, 0, 1);
}

INLINE vec spline_inverse(const bin *b, vec z, vec *log_q) {
    /* The odds r = t / (1 - t) solve (1 - h) s r^2 + m r - h s = 0; each branch avoids cancelling. */
    vec h = clamp((z - b->bottom) / b->height, 0, 1), s = b->slope;
    vec m = (1 - h) * b->start - h * b->end, d = root(m * m + 4 * s * s * h * (1 - h));
    vec up = pick(m > 0, 2 * h * s, d - m), down = pick(m > 0, d + m, 2 * (1 - h) * s);
    vec t = up / (up + down);
    *log_q += log_derivative(b, expand(b, t));
    return clamp(b->left + b->width * t, 0, 1);
}

/* The gradient of a softmax's logit is its probability times one of these: for the bins before
 * the one that was found, for that one, and for those after it. */
typedef struct {
    vec before, here, after;
} factors;

INLINE factors softmax_backward(int n, vec index, vec edge, vec size, vec g_edge, vec g_size) {
    float share = 1 - n * LEAST_BIN;
    vec mean = g_edge * (edge - index * LEAST_BIN) + g_size * (size - LEAST_BIN);
    return (factors){share * g_edge - mean, share * g_size - mean, -mean};
}

/* Given the gradients of the output and of the log derivative, replaces the spline's rows by
 * theirs and returns that of x. */
INLINE vec spline_backward(const nis_flow *flow, row *spline, int v, const bin *b, vec x, vec g_z, vec g_log) {
    vec t = position(b, x), u = 1 - t, both = t * u;
    terms e = expand(b, t);
    vec over_below = 1 / e.below, over_width = 1 / b->width, fraction = e.above * over_below;
    vec g_above = g_z * b->height * over_below, g_rise = g_log / e.rise;
    vec g_below = -g_above * fraction - 2 * g_log * over_below;
    vec g_both = g_above * b->start + g_below * (b->start + b->end - 2 * b->slope) + 2 * g_rise * b->slope;
    vec g_t = 2 * g_above * b->slope * t + 2 * g_rise * (b->end * t - b->start * u) + g_both * (u - t);
    vec g_start = (g_above + g_below) * both + g_rise * u * u, g_end = g_below * both + g_rise * t * t;
    vec g_slope = g_above * t * t + g_below * (1 - 2 * both) + 2 * g_rise * both + 2 * g_log / b->slope;
    vec g_x = g_t * over_width;
    int n = flow->bins;
    factors w = softmax_backward(n, b->index, b->left, b->width, -g_x, -(g_slope * b->slope + g_t * t) * over_width);
    factors h = softmax_backward(n, b->index, b->bottom, b->height, g_z, g_z * fraction + g_slope * over_width);
    vec ahead = b->index, g_next = {0};
    g_start *= b->start, g_end *= b->end;
    for (int k = 0; k <= n; k++, ahead -= 1) {
        mask before = ahead > 0, here = ahead == 0;
        vec *log_d = &spline[2 * n + k].v[v];
        *log_d = only(*log_d * *log_d < LOG_LIMIT * LOG_LIMIT, pick(here, g_start, g_next));
        g_next = only(here, g_end);
        if (k == n) break;
        spline[k].v[v] *= pick(before, w.before, pick(here, w.here, w.after));
        spline[n + k].v[v] *= pick(before, h.before, pick(here, h.here, h.after));
    }
    return g_x;
}
