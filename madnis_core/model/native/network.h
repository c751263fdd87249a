/* A fully connected network on one tile of points. */

#define PANEL (8 / PER_ROW) /* rows per step: eight accumulators hide the latency of two FMA units */
#define UNROLLED(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < n; i++)

enum start { FROM_ZERO, FROM_BIAS, FROM_ITSELF };

/* c[i][0:16] = start + sum over k of a[i * a_row + k * a_step] * b[k * b_step + 0:16] */
INLINE void multiply(int rows, int depth, const float *a, ptrdiff_t a_row, ptrdiff_t a_step,
                     const float *b, ptrdiff_t b_step, float *c, ptrdiff_t c_row, enum start start,
                     const float *bias) {
    for (int i = 0; i < rows; i += PANEL, a += PANEL * a_row, c += PANEL * c_row) {
        vec sum[PANEL][PER_ROW];
        UNROLLED(r, PANEL) UNROLLED(v, PER_ROW)
            sum[r][v] = start == FROM_ITSELF ? load(c + r * c_row + v * WIDTH)
                                             : all(start == FROM_BIAS ? bias[i + r] : 0);
#pragma GCC unroll 4
        for (ptrdiff_t k = 0; k < depth; k++)
            UNROLLED(r, PANEL) UNROLLED(v, PER_ROW)
                sum[r][v] += a[r * a_row + k * a_step] * load(b + k * b_step + v * WIDTH);
        UNROLLED(r, PANEL) UNROLLED(v, PER_ROW) store(c + r * c_row + v * WIDTH, sum[r][v]);
    }
}

typedef struct {
    const nis_net *net;
    int inputs, outputs;
} shape;

/* The width before layer `at`, or the output's after the last. */
INLINE int width(shape s, int at) {
    return at == 0 ? s.inputs : at == s.net->depth ? s.outputs : s.net->nodes;
}

INLINE int layer_size(shape s, int at) { return padded(width(s, at + 1)) * (padded(width(s, at)) + 1); }

INLINE int64_t parameter_count(shape s) {
    int64_t size = 0;
    for (int at = 0; at < s.net->depth; at++) size += layer_size(s, at);
    return size;
}

/* Rows for the input, each hidden layer and the output, one after the other. */
INLINE int row_count(shape s) {
    return padded(s.inputs) + (s.net->depth - 1) * padded(s.net->nodes) + padded(s.outputs);
}

/* `rows` starts with the input. Returns the output. */
static row *forward(shape s, const float *parameters, row *rows) {
    for (int at = 0; at < s.net->depth; at++) {
        int in = padded(width(s, at)), out = width(s, at + 1);
        row *next = rows + in;
        multiply(out, width(s, at), parameters, in, 1, rows->f, TILE, next->f, TILE, FROM_BIAS,
                 parameters + padded(out) * in);
        if (at + 1 < s.net->depth)
            for (vec *x = next->v; x < next[out].v; x++) *x = larger(*x, *x * s.net->leak);
        parameters += layer_size(s, at);
        rows = next;
    }
    return rows;
}

/* Takes the rows of `forward` with the output replaced by its gradient, adds to `gradient`, and
 * replaces the input by its gradient. `spare` has the rows of the widest layer's input. */
static void backward(shape s, const float *parameters, float *gradient, row *rows, row *spare) {
    int64_t offset = parameter_count(s);
    row *pull = rows + row_count(s) - padded(s.outputs);
    for (int at = s.net->depth; at--;) {
        int inputs = width(s, at), in = padded(inputs), out = width(s, at + 1);
        row *input = pull - in;
        offset -= layer_size(s, at);
        memset(pull + out, 0, (padded(out) - out) * sizeof(row));
        memset(input + inputs, 0, (in - inputs) * sizeof(row));
        transpose(input, in, spare->f);
        for (int k = 0; k < in; k += TILE)
            multiply(out, TILE, pull->f, TILE, 1, spare->f + k, in, gradient + offset + k, in,
                     FROM_ITSELF, NULL);
        float *bias = gradient + offset + padded(out) * in;
        for (int j = 0; j < out; j++) bias[j] += total(pull + j);
        multiply(inputs, out, parameters + offset, 1, in, pull->f, TILE, spare->f, TILE, FROM_ZERO, NULL);
        for (vec *x = input->v, *g = spare->v; x < input[inputs].v; x++, g++)
            *x = at ? pick(*x > 0, *g, *g * s.net->leak) : *g;
        pull = input;
    }
}
