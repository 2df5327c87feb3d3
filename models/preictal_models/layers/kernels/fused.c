/* Scoring's chains of small layers, each in one pass, so that their large maps never leave the cache. */
#include "products.h"

enum { MAPS = 8, STEPS = 10 };
typedef float octet __attribute__((vector_size(4 * MAPS), aligned(4), may_alias));

INLINE void strides(const float *x, const float *weight, const float *shift, octet *maps, long stride, long count) {
    octet sums[STEPS];
    UNROLLED FOR(s, count) sums[s] = *(const octet *)shift;
    FOR(k, stride) UNROLLED FOR(s, count) sums[s] += x[s * stride + k] * ((const octet *)weight)[k];
    UNROLLED FOR(s, count) maps[s] = sums[s];
}

/* Each of `count` rows of `samples` ends in `bins` bins of `steps` strides. Gives (count, bins, MAPS): each
   bin's mean of ELU(a stride's samples x `weight` + `shift`), for a weight of (stride, MAPS). */
int strided_means(long threads, const float *x, const float *weight, const float *shift, float *y, long count,
                  long samples, long bins, long steps, long stride) {
    const long all = bins * steps, width = 2 * MAPS * blocks(all, 2);
    float *scratch = zeros(4 * threads * width);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long n = count * part / threads; n < count * (part + 1) / threads; n++) {
        const float *row = x + (n + 1) * samples - all * stride;
        octet *maps = (octet *)(scratch + part * width);
        long t = 0;
        for (; t + STEPS <= all; t += STEPS) strides(row + t * stride, weight, shift, maps + t, stride, STEPS);
        for (; t < all; t++) strides(row + t * stride, weight, shift, maps + t, stride, 1);
        float *flat = (float *)maps;
        SIMD() FOR(i, width) flat[i] = elu(flat[i]);
        FOR(bin, bins) {
            octet sum = {0};
            FOR(t, steps) sum += maps[bin * steps + t];
            ((octet *)y)[n * bins + bin] = sum / (float)steps;
        }
    }
    return free(scratch), 0;
}

/* (count, ins, samples), ending in `bins` bins of `length` -> (count, outs, bins): each bin's mean of
   ELU(`weight` x the maps + `shift`). */
int mixed_means(long threads, const float *x, const float *weight, const float *shift, float *y, long count,
                long ins, long outs, long samples, long bins, long length) {
    const long width = PANEL * blocks(length, PANEL);
    float *scratch = zeros(4 * threads * (ins + ROWS) * width);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long n = count * part / threads; n < count * (part + 1) / threads; n++)
        FOR(bin, bins) {
            float *packed = scratch + part * (ins + ROWS) * width, *maps = packed + ins * width;
            FOR(i, ins) for (long t = 0; t < length; t += PANEL)
                copy(packed + t * ins + i * PANEL, x + (n * ins + i + 1) * samples - (bins - bin) * length + t,
                     least(PANEL, length - t));
            for (long o = 0; o < outs; o += ROWS) {
                const float *rows[ROWS];
                point(rows, weight + o * ins, ins, outs - o);
                multiply_rows(rows, packed, maps, ins, width);
                FOR(r, least(ROWS, outs - o)) {
                    float sum = 0;
                    SIMD(reduction(+ : sum)) FOR(t, length) sum += elu(maps[r * width + t] + shift[o + r]);
                    y[(n * outs + o + r) * bins + bin] = sum / length;
                }
            }
        }
    return free(scratch), 0;
}

/* ELU(`graph` x h + x), written over h. Both are (count, nodes, features). */
int gathered_elu(long threads, const float *graph, float *h, const float *x, long count, long nodes,
                 long features) {
    const long width = PANEL * blocks(features, PANEL);
    float *scratch = zeros(4 * threads * (nodes + ROWS) * width);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long n = count * part / threads; n < count * (part + 1) / threads; n++) {
        float *packed = scratch + part * (nodes + ROWS) * width, *sums = packed + nodes * width;
        FOR(i, nodes) for (long f = 0; f < features; f += PANEL)
            copy(packed + f * nodes + i * PANEL, h + (n * nodes + i) * features + f, least(PANEL, features - f));
        for (long o = 0; o < nodes; o += ROWS) {
            const float *rows[ROWS];
            point(rows, graph + o * nodes, nodes, nodes - o);
            multiply_rows(rows, packed, sums, nodes, width);
            FOR(r, least(ROWS, nodes - o)) {
                const long at = (n * nodes + o + r) * features;
                SIMD() FOR(f, features) h[at + f] = elu(sums[r * width + f] + x[at + f]);
            }
        }
    }
    return free(scratch), 0;
}

/* Batch norm, squeeze-and-excitation and ELU, written over x: (count, maps, length).
   `narrow` and `widen` are both (hidden, maps). */
int excited_elu(long threads, float *x, const float *scale, const float *shift, const float *narrow,
                const float *widen, long count, long maps, long length, long hidden) {
    float *scratch = zeros(8 * threads * maps);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long n = count * part / threads; n < count * (part + 1) / threads; n++) {
        float *window = x + n * maps * length, *mean = scratch + 2 * part * maps, *gate = mean + maps;
        FOR(m, maps) {
            float sum = 0;
            if (length < LANES) FOR(t, length) sum += window[m * length + t];
            else {
                SIMD(reduction(+ : sum)) FOR(t, length) sum += window[m * length + t];
            }
            mean[m] = sum, gate[m] = 0;
        }
        SIMD() FOR(m, maps) mean[m] = scale[m] * mean[m] / length + shift[m];
        FOR(h, hidden) {
            float sum = 0;
            SIMD(reduction(+ : sum)) FOR(m, maps) sum += narrow[h * maps + m] * mean[m];
            sum = elu(sum);
            SIMD() FOR(m, maps) gate[m] += widen[h * maps + m] * sum;
        }
        SIMD() FOR(m, maps) gate[m] = sigmoid(gate[m]);
        const long whole = length % LANES == 0 || length > 8 * LANES; /* else ELU runs across the rows */
        FOR(m, maps) {
            const float a = scale[m] * gate[m], b = shift[m] * gate[m];
            float *row = window + m * length;
            if (whole) {
                SIMD() FOR(t, length) row[t] = elu(a * row[t] + b);
            } else {
                SIMD() FOR(t, length) row[t] = a * row[t] + b;
            }
        }
        if (!whole) {
            SIMD() FOR(i, maps * length) window[i] = elu(window[i]);
        }
    }
    return free(scratch), 0;
}
