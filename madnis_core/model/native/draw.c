/* From random numbers to points in the channels' unit cubes. Launches and gridpacks share it. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

/* A point's random numbers, in their order in the stream. */
enum { MEMBER, BYPASS, JITTER, SEED, COORDINATES };

/* SplitMix64, which can start anywhere in its stream. */
static uint64_t bits(uint64_t key, uint64_t index) {
    uint64_t z = key + index * 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return z ^ z >> 31;
}

static double uniform(uint64_t key, uint64_t index) { return (bits(key, index) >> 11) * 0x1p-53; }

double nis_uniform(uint64_t key, uint64_t index) { return uniform(key, index); }

typedef struct {
    const nis_generator *generator;
    uint64_t key;
    int64_t first;
} stream;

static uint64_t place(const stream *s, int64_t row, int purpose) {
    return (uint64_t)(s->first + row) * (uint64_t)(COORDINATES + s->generator->dims) + purpose;
}

static void draw_latent(const stream *s, int64_t row, float *x) {
    for (int d = 0; d < s->generator->dims; d++)
        x[d] = (bits(s->key, place(s, row, COORDINATES + d)) >> 40) * 0x1p-24f;
}

static void draw_channels(const stream *s, int64_t n, const nis_points *p) {
    const nis_generator *g = s->generator;
    for (int64_t i = 0, start = 0; i < n; i++) {
        while (g->groups[start] < p->group[i]) start++;
        int32_t c = (int32_t)start;
        double left = uniform(s->key, place(s, i, MEMBER)) - g->member_odds[c];
        while (left >= 0 && c + 1 < g->channels && g->groups[c + 1] == p->group[i])
            left -= g->member_odds[++c];
        p->channel[i] = c;
        p->seed[i] = bits(s->key, place(s, i, SEED));
    }
}

static void draw_flat(const stream *s, int64_t n, const nis_points *p) {
    int dims = s->generator->dims;
    for (int64_t i = 0; i < n; i++) {
        p->density[i] = 1;
        for (int d = 0; d < dims; d++) {
            p->unit[i * dims + d] = uniform(s->key, place(s, i, COORDINATES + d));
            p->x[i * dims + d] = (float)p->unit[i * dims + d];
        }
    }
}

/* The guard's points stay where they were drawn, and need the flow's density there. */
static int bypass(const nis_kernel *kernel, const stream *s, int64_t n, const nis_points *p,
                  float *log_q) {
    const nis_generator *g = s->generator;
    int64_t *rows = malloc(n * (sizeof(int64_t) + (g->dims + 2) * sizeof(float))), m = 0;
    if (!rows) return NIS_NO_MEMORY;
    int32_t *group = (int32_t *)(rows + n);
    float *found = (float *)(group + n), *x = found + n;
    for (int64_t i = 0; i < n; i++)
        if (uniform(s->key, place(s, i, BYPASS)) < g->guard) {
            draw_latent(s, i, x + m * g->dims);
            rows[m] = i, group[m++] = p->group[i];
        }
    int status = kernel->density(g->flow, m, group, x, found, NULL, NULL);
    for (int64_t k = 0; k < m && !status; k++) {
        memcpy(p->x + rows[k] * g->dims, x + k * g->dims, g->dims * sizeof *x);
        log_q[rows[k]] = found[k];
    }
    free(rows);
    return status;
}

static int draw_from_flow(const nis_kernel *kernel, const stream *s, int64_t n,
                          const nis_points *p) {
    const nis_generator *g = s->generator;
    float *log_q = malloc(n * sizeof *log_q);
    if (!log_q) return NIS_NO_MEMORY;
    for (int64_t i = 0; i < n; i++) draw_latent(s, i, p->x + i * g->dims);
    int status = kernel->sample(g->flow, n, p->group, p->x, log_q);
    if (!status && g->guard > 0) status = bypass(kernel, s, n, p, log_q);
    for (int64_t i = 0; i < n && !status; i++) {
        if (!isfinite(log_q[i])) status = NIS_NOT_FINITE;
        p->density[i] = (1 - g->guard) * exp(log_q[i]) + g->guard;
        /* Single precision is a lattice, on which a 2 -> 1 process would repeat events. */
        double jitter = 1 - 0x1p-24 * uniform(s->key, place(s, i, JITTER));
        for (int64_t k = i * g->dims; k < (i + 1) * g->dims; k++) p->unit[k] = p->x[k] * jitter;
    }
    free(log_q);
    return status;
}

int nis_draw(const nis_kernel *kernel, const nis_generator *g, uint64_t key, int64_t first,
             int64_t end, const nis_points *all) {
    const int64_t n = end - first, cell = first * g->dims;
    if (n <= 0) return 0;
    const stream s = {g, key, first};
    const nis_points p = {all->group + first, all->channel + first, all->x + cell,
                          all->density + first, all->unit + cell, all->jacobian + first,
                          all->seed + first};
    draw_channels(&s, n, &p);
    if (!g->flow) draw_flat(&s, n, &p);
    int status = g->flow ? draw_from_flow(kernel, &s, n, &p) : 0;
    if (status) return status;
    for (int64_t i = 0; i < n; i++) p.jacobian[i] = 1;
    if (g->grid) nis_grid(n, g->dims, g->grid_bins, g->grid, p.group, p.unit, p.jacobian);
    for (int64_t k = 0; k < n * g->dims; k++)
        p.unit[k] = p.unit[k] < 0 ? 0 : p.unit[k] > 1 ? 1 : p.unit[k];
    return 0;
}

void nis_grid(int64_t n, int32_t dims, int32_t bins, const double *edges, const int32_t *group,
              double *x, double *jacobian) {
    for (int64_t i = 0; i < n; i++) {
        const double *edge = edges + (int64_t)group[i] * dims * (bins + 1);
        jacobian[i] = 1;
        for (int d = 0; d < dims; d++, x++, edge += bins + 1) {
            double at = *x * bins;
            int bin = at > 0 ? (at < bins ? (int)at : bins - 1) : 0;
            double width = edge[bin + 1] - edge[bin];
            *x = edge[bin] + width * (at - bin);
            jacobian[i] *= width * bins;
        }
    }
}
