/* Coupling flows: each block runs its subnet and its splines on a tile while that is in cache. */

typedef struct {
    shape net;
    int64_t offset; /* of its parameters */
    row *rows;      /* of its subnet */
    row *input;     /* the point as it entered, one row per spline */
    bin *bins;      /* (splines, PER_ROW) */
} block;

typedef struct {
    block *blocks;
    row *x, *g_x, *spare;
} workspace;

#define BIN_ROWS (sizeof(bin) / sizeof(vec))

/* Without `keep`, all blocks share their rows. `x` is NULL if memory ran out. */
static workspace new_workspace(const nis_flow *flow, int keep) {
    int dims = flow->dims, widest = padded(flow->net.nodes) + padded(dims);
    shape largest = {&flow->net, dims, dims * (3 * flow->bins + 1)};
    size_t per_block = row_count(largest) + dims * (1 + BIN_ROWS), shared = 2 * dims + widest;
    size_t table = flow->blocks * sizeof(block) / sizeof(row) + 1;
    workspace w = {.x = new_rows(shared + table + per_block * (keep ? flow->blocks : 1))};
    if (!w.x) return w;
    w.g_x = w.x + dims, w.spare = w.g_x + dims, w.blocks = (block *)(w.x + shared);
    int64_t offset = 0;
    for (int i = 0; i < flow->blocks; i++) {
        int changed = 0;
        for (int d = 0; d < dims; d++) changed += flow->masks[i * dims + d];
        shape net = {&flow->net, dims - changed, changed * (3 * flow->bins + 1)};
        row *own = w.x + shared + table + (keep ? i * per_block : 0);
        w.blocks[i] = (block){net, offset, own + dims * (1 + BIN_ROWS), own, (bin *)(own + dims)};
        offset += parameter_count(net);
    }
    return w;
}

INLINE void run_block(const nis_flow *flow, const workspace *w, int i, const float *parameters,
                      row *log_q, int inverse) {
    const block *b = w->blocks + i;
    const uint8_t *changes = flow->masks + i * flow->dims;
    row *input = b->rows;
    int changed[flow->dims], count = 0;
    for (int d = 0; d < flow->dims; d++) {
        changed[count] = d, count += changes[d];
        if (changes[d]) continue;
        for (int v = 0; v < PER_ROW; v++) input->v[v] = 2 * w->x[d].v[v] - 1;
        input++;
    }
    /* Each step is a long chain of dependent operations. In short loops, the CPU overlaps them. */
    row *splines = forward(b->net, parameters + b->offset, b->rows);
    int n = flow->bins, size = 3 * n + 1;
    for (int s = 0; s < count; s++) normalise(splines + s * size, n);
    for (int s = 0; s < count; s++)
        for (int v = 0; v < PER_ROW; v++) {
            vec x = b->input[s].v[v] = w->x[changed[s]].v[v];
            b->bins[s * PER_ROW + v] = locate(splines + s * size, n, v, x, inverse);
        }
    for (int k = 0; k < count * PER_ROW; k++) complete(b->bins + k);
    for (int s = 0; s < count; s++)
        for (int v = 0; v < PER_ROW; v++) {
            const bin *found = b->bins + s * PER_ROW + v;
            vec x = b->input[s].v[v];
            w->x[changed[s]].v[v] = inverse ? spline_inverse(found, x, &log_q->v[v])
                                            : spline_forward(found, x, &log_q->v[v]);
        }
}

static void block_backward(const nis_flow *flow, const workspace *w, int i, const float *parameters,
                           float *gradient, const row *pull) {
    const block *b = w->blocks + i;
    const uint8_t *changes = flow->masks + i * flow->dims;
    row *spline = b->rows + row_count(b->net) - padded(b->net.outputs), *input = b->rows;
    for (int d = 0, s = 0; d < flow->dims; d++) {
        if (!changes[d]) continue;
        for (int v = 0; v < PER_ROW; v++)
            w->g_x[d].v[v] = spline_backward(flow, spline, v, b->bins + s * PER_ROW + v,
                                             b->input[s].v[v], w->g_x[d].v[v], pull->v[v]);
        spline += 3 * flow->bins + 1, s++;
    }
    backward(b->net, parameters + b->offset, gradient + b->offset, b->rows, w->spare);
    for (int d = 0; d < flow->dims; d++) {
        if (changes[d]) continue;
        for (int v = 0; v < PER_ROW; v++) w->g_x[d].v[v] += 2 * input->v[v];
        input++;
    }
}

/* Loads up to 16 points of one group, and returns how many. */
static int load_tile(const nis_flow *flow, row *to, const int32_t *group, const float *x, int64_t left) {
    int n = 1;
    while (n < TILE && n < left && group[n] == group[0]) n++;
    for (int d = 0; d < flow->dims; d++)
        for (int p = 0; p < TILE; p++) to[d].f[p] = p < n ? x[p * flow->dims + d] : 0.5f;
    return n;
}

static int sample(const nis_flow *flow, int64_t n, const int32_t *group, float *x, float *log_q) {
    workspace w = new_workspace(flow, 0);
    if (!w.x) return 1;
    for (int64_t at = 0, count; at < n; at += count) {
        float *points = x + at * flow->dims;
        row sum = {0};
        count = load_tile(flow, w.x, group + at, points, n - at);
        for (int i = flow->blocks; i--;)
            run_block(flow, &w, i, flow->parameters + group[at] * flow->stride, &sum, 1);
        for (int p = 0; p < count; p++)
            for (int d = 0; d < flow->dims; d++) points[p * flow->dims + d] = w.x[d].f[p];
        memcpy(log_q + at, sum.f, count * sizeof(float));
    }
    free(w.x);
    return 0;
}

static int density(const nis_flow *flow, int64_t n, const int32_t *group, const float *x,
                   float *log_q, const float *pull, float *gradient) {
    workspace w = new_workspace(flow, pull != NULL);
    if (!w.x) return 1;
    for (int64_t at = 0, count; at < n; at += count) {
        int64_t offset = group[at] * flow->stride;
        row sum = {0}, pulls = {0};
        count = load_tile(flow, w.x, group + at, x + at * flow->dims, n - at);
        for (int i = 0; i < flow->blocks; i++) run_block(flow, &w, i, flow->parameters + offset, &sum, 0);
        memcpy(log_q + at, sum.f, count * sizeof(float));
        if (!pull) continue;
        memcpy(pulls.f, pull + at, count * sizeof(float));
        memset(w.g_x, 0, flow->dims * sizeof(row));
        for (int i = flow->blocks; i--;)
            block_backward(flow, &w, i, flow->parameters + offset, gradient + offset, &pulls);
    }
    free(w.x);
    return 0;
}
