/* The kernel for one instruction set. The including file defines WIDTH and KERNEL. */
#include "vector.h"

#include "kernel.h"
#include "network.h"
#include "spline.h"

#include "flow.h"

/* alpha_i = prior_i exp(A_i) / sum_j prior_j exp(A_j), over the active channels.
 * A = a / sqrt(1 + (a / limit)^2) bounds the network's output a. */
static int weights(const nis_weights *w, int64_t n, const int32_t *channel, const float *features,
                   const float *prior, float *alpha, const float *pull, float *gradient) {
    shape net = {&w->net, w->features, w->channels};
    row *rows = new_rows(row_count(net) + w->channels + padded(w->net.nodes) + padded(w->features));
    if (!rows) return 1;
    row *share = rows + row_count(net), *spare = share + w->channels;
    row *logits = share - padded(w->channels);
    for (int64_t at = 0; at < n; at += TILE) {
        int count = n - at < TILE ? (int)(n - at) : TILE;
        if (count < TILE) memset(rows, 0, (row_count(net) + w->channels) * sizeof(row));
        for (int p = 0; p < count; p++) {
            for (int k = 0; w->parameters && k < w->features; k++)
                rows[k].f[p] = (features[(at + p) * w->features + k] - w->shift[k]) * w->scale[k];
            for (int c = 0; c < w->channels; c++) share[c].f[p] = prior[(at + p) * w->channels + c];
        }
        if (w->parameters) forward(net, w->parameters, rows);
        row sum = {0}, pulls = {0}, own = {0};
        for (int c = 0; c < w->channels; c++)
            for (int v = 0; v < PER_ROW; v++) {
                vec a = logits[c].v[v], squeeze = 1 / root(1 + a * a * (1 / (w->limit * w->limit)));
                share[c].v[v] *= w->active[c] * exponential(a * squeeze);
                if (pull) logits[c].v[v] = squeeze * squeeze * squeeze; /* dA / da */
                sum.v[v] += share[c].v[v];
            }
        for (int p = 0; !channel && p < count; p++)
            for (int c = 0; c < w->channels; c++)
                alpha[(at + p) * w->channels + c] = sum.f[p] == 0 ? 0 : share[c].f[p] / sum.f[p];
        for (int p = 0; channel && p < count; p++) {
            alpha[at + p] = sum.f[p] == 0 ? 0 : share[channel[at + p]].f[p] / sum.f[p];
            own.f[p] = (float)channel[at + p];
            if (pull && alpha[at + p] > 0) pulls.f[p] = pull[at + p];
        }
        if (!pull) continue;
        for (int v = 0; v < PER_ROW; v++) {
            vec inverse = only(sum.v[v] > 0, 1 / sum.v[v]);
            for (int c = 0; c < w->channels; c++) {
                vec g = only(own.v[v] == all(c), all(1)) - share[c].v[v] * inverse;
                logits[c].v[v] *= pulls.v[v] * g;
            }
        }
        backward(net, w->parameters, gradient, rows, spare);
    }
    free(rows);
    return 0;
}

static void adam(const nis_adam *a, int64_t rows, int64_t size, float *parameters, float *gradient,
                 float *first, float *second, double *history) {
    for (int64_t r = 0; r < rows; r++, history += 2) {
        float *x = parameters + r * size, *g = gradient + r * size;
        float *m = first + r * size, *s = second + r * size;
        row squares = {0};
        for (int64_t i = 0; i < size; i += TILE)
            for (int v = 0; v < PER_ROW; v++) {
                vec part = load(g + i + v * WIDTH);
                squares.v[v] += part * part;
            }
        double norm = sqrt(total(&squares)), steps = history[0] + 1;
        if (norm == 0) continue;
        double kept = steps > 1 ? fmin(norm, a->clip * history[1]) : norm;
        history[0] = steps, history[1] += (kept - history[1]) / fmin(steps, 20);
        float scale = (float)(kept / norm), b1 = a->decay1, b2 = a->decay2;
        float rate = (float)(a->rate * sqrt(1 - pow(b2, steps)) / (1 - pow(b1, steps)));
        for (int64_t i = 0; i < size; i += WIDTH) {
            vec clipped = load(g + i) * scale;
            /* The tiny constants keep idle moments from decaying into slow subnormal numbers. */
            vec mean = b1 * load(m + i) + (1 - b1) * clipped + 1e-30f;
            vec square = b2 * load(s + i) + (1 - b2) * clipped * clipped + 1e-30f;
            store(x + i, load(x + i) - only(square > 1e-26f, rate * mean / root(square)));
            store(m + i, mean), store(s + i, square), store(g + i, all(0));
        }
    }
}

const nis_kernel KERNEL = {sample, density, weights, adam};
