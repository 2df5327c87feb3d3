/* Triple attention on z = scale[map] * x + shift[map], where x is (batch, maps, rows, time).

   Each axis has its planes, in the order of the axis that is pooled away: (rows, time), (maps, time) and
   (maps, rows). Pooled planes come in pairs, the maximum and then the mean. */
#include <math.h>

#include "vectors.h"

#define PLANES const long by_map = rows * time, by_row = maps * time, by_time = maps * rows

/* An integer that sorts as z does: compilers vectorise a maximum of integers, but not one of floats. */
INLINE int32_t ranked(float z) {
    const int32_t bits = (number){z}.bits;
    return bits ^ (bits >> 31 & INT32_MAX);
}

/* `where` records the first place of each maximum. */
int pool(long threads, const float *x, const float *scale, const float *shift, float *pooled0, float *pooled1,
         float *pooled2, int32_t *where0, int32_t *where1, int32_t *where2, long batch, long maps, long rows,
         long time) {
    PLANES;
    PARALLEL FOR(b, batch) {
        float *p0 = pooled0 + 2 * b * by_map, *p1 = pooled1 + 2 * b * by_row, *p2 = pooled2 + 2 * b * by_time;
        int32_t *w0 = where0 + b * by_map, *w1 = where1 + b * by_row, *w2 = where2 + b * by_time;
        const float per_map = 1.0f / maps, per_row = 1.0f / rows;
        SIMD() FOR(i, by_map) p0[i] = -INFINITY, p0[by_map + i] = 0, w0[i] = 0;
        SIMD() FOR(i, by_row) p1[i] = -INFINITY, p1[by_row + i] = 0, w1[i] = 0;
        for (int32_t m = 0; m < maps; m++) for (int32_t r = 0; r < rows; r++) {
            const float *row = x + (b * maps + m) * by_map + r * time, a = scale[m], c = shift[m];
            const long i = r * time, j = m * time;
            float sum = 0;
            int32_t top = INT32_MIN, first = time - 1;
            SIMD(reduction(+ : sum) reduction(max : top)) FOR(t, time) {
                const float z = a * row[t] + c, top0 = p0[i + t], top1 = p1[j + t];
                const int32_t at0 = w0[i + t], at1 = w1[j + t], rank = ranked(z);
                p0[i + t] = z > top0 ? z : top0, w0[i + t] = z > top0 ? m : at0;
                p1[j + t] = z > top1 ? z : top1, w1[j + t] = z > top1 ? r : at1;
                p0[by_map + i + t] += per_map * z, p1[by_row + j + t] += per_row * z;
                sum += z, top = rank > top ? rank : top;
            }
            SIMD(reduction(min : first)) for (int32_t t = 0; t < (int32_t)time; t++) {
                const int32_t at = ranked(a * row[t] + c) >= top ? t : INT32_MAX;
                first = at < first ? at : first;
            }
            p2[m * rows + r] = a * row[first] + c, p2[by_time + m * rows + r] = sum / time;
            w2[m * rows + r] = first;
        }
    }
    return 0;
}

/* dx holds the gradient for z that `gated_elu_gradient` left, and ends with the whole gradient for x. */
int pool_gradient(long threads, const float *x, const float *scale, const float *dpooled0,
                  const float *dpooled1, const float *dpooled2, const int32_t *where0, const int32_t *where1,
                  const int32_t *where2, float *dx, float *dscale, float *dshift, long batch, long maps,
                  long rows, long time) {
    PLANES;
    PARALLEL FOR(b, batch) for (int32_t m = 0; m < maps; m++) {
        const float *d0 = dpooled0 + 2 * b * by_map, *d1 = dpooled1 + 2 * b * by_row + m * time;
        const float *d2 = dpooled2 + 2 * b * by_time + m * rows;
        const int32_t *w0 = where0 + b * by_map, *w1 = where1 + b * by_row + m * time;
        const float a = scale[m], per_map = 1.0f / maps, per_row = 1.0f / rows;
        float da = 0, dc = 0;
        for (int32_t r = 0; r < rows; r++) {
            const long i = r * time, start = (b * maps + m) * by_map + i;
            const float even = d2[by_time + r] / time;
            dx[start + where2[b * by_time + m * rows + r]] += d2[r];
            SIMD(reduction(+ : da, dc)) FOR(t, time) {
                const float top0 = d0[i + t], top1 = d1[t];
                const float dz = dx[start + t] + even + per_map * d0[by_map + i + t] + per_row * d1[by_row + t] +
                                 (w0[i + t] == m ? top0 : 0) + (w1[t] == r ? top1 : 0);
                dx[start + t] = a * dz, da += dz * x[start + t], dc += dz;
            }
        }
        dscale[b * maps + m] = da, dshift[b * maps + m] = dc;
    }
    return 0;
}

/* ELU of z times the mean of the three gates. y may be x. */
int gated_elu(long threads, const float *x, const float *scale, const float *shift, const float *gate0,
              const float *gate1, const float *gate2, float *y, long batch, long maps, long rows, long time) {
    PLANES;
    PARALLEL FOR(b, batch) FOR(m, maps) FOR(r, rows) {
        const long start = (b * maps + m) * by_map + r * time;
        const float *g0 = gate0 + b * by_map + r * time, *g1 = gate1 + b * by_row + m * time;
        const float g2 = gate2[b * by_time + m * rows + r], a = scale[m] / 3, c = shift[m] / 3;
        SIMD() FOR(t, time) y[start + t] = elu((a * x[start + t] + c) * (g0[t] + g1[t] + g2));
    }
    return 0;
}

/* The gates' gradients start at zero. */
int gated_elu_gradient(long threads, const float *x, const float *scale, const float *shift,
                       const float *gate0, const float *gate1, const float *gate2, const float *dy, float *dz,
                       float *dgate0, float *dgate1, float *dgate2, long batch, long maps, long rows,
                       long time) {
    PLANES;
    PARALLEL FOR(b, batch) FOR(m, maps) FOR(r, rows) {
        const long start = (b * maps + m) * by_map + r * time, i = b * by_map + r * time;
        const long j = b * by_row + m * time, k = b * by_time + m * rows + r;
        const float g2 = gate2[k], a = scale[m] / 3, c = shift[m] / 3;
        float sum = 0;
        SIMD(reduction(+ : sum)) FOR(t, time) {
            const float third = a * x[start + t] + c, gates = gate0[i + t] + gate1[j + t] + g2;
            const float d = dy[start + t] * elu_slope(third * gates);
            dz[start + t] = d * gates * (1.0f / 3);
            dgate0[i + t] += d * third, dgate1[j + t] += d * third, sum += d * third;
        }
        dgate2[k] = sum;
    }
    return 0;
}

/* The gates' 7 x 7 convolution. BAND output rows share each load of an input row. */
enum { SIDE = 7, REACH = SIDE / 2, BAND = 6 };

#define PADDED                                                                                               \
    const long width = LANES * (blocks(columns, LANES) + blocks(SIDE, LANES));                               \
    const long area = width * (BAND * blocks(rows, BAND) + 2 * REACH)

static void pad(float *padded, const float *plane, long rows, long columns, long width) {
    FOR(r, rows) copy(padded + r * width, plane + r * columns, columns);
}

/* x is (batch, ins, rows, columns) and weight (outs, ins, SIDE, SIDE). */
int convolve_planes(long threads, const float *x, const float *weight, float *y, long batch, long ins,
                    long outs, long rows, long columns) {
    PADDED;
    float *scratch = zeros(4 * threads * (ins + 1) * area);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long b = batch * part / threads; b < batch * (part + 1) / threads; b++) {
        float *result = scratch + part * (ins + 1) * area, *padded = result + area;
        FOR(i, ins) pad(padded + i * area + REACH * (width + 1), x + (b * ins + i) * rows * columns, rows,
                        columns, width);
        FOR(o, outs) {
            for (long r = 0; r < rows; r += BAND) for (long c = 0; c < columns; c += LANES) {
                vector sums[BAND] = {0};
                FOR(i, ins) PRAGMA(GCC unroll 1) FOR(across, SIDE) {
                    const float *w = weight + (o * ins + i) * SIDE * SIDE + across;
                    const float *corner = padded + i * area + r * width + c + across;
                    UNROLLED FOR(down, SIDE) UNROLLED FOR(s, BAND)
                        sums[s] += spread(w + down * SIDE) * load(corner + (s + down) * width);
                }
                UNROLLED FOR(s, BAND) *(vector *)(result + (r + s) * width + c) = sums[s];
            }
            FOR(r, rows) copy(y + ((b * outs + o) * rows + r) * columns, result + r * width, columns);
        }
    }
    return free(scratch), 0;
}

/* For one output plane. `parts` is (batch, ins, SIDE, SIDE). */
int planes_weight_gradient(long threads, const float *x, const float *dy, float *parts, long batch, long ins,
                           long rows, long columns) {
    PADDED;
    float *scratch = zeros(8 * threads * area);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long b = batch * part / threads; b < batch * (part + 1) / threads; b++) {
        float *d = scratch + 2 * part * area, *padded = d + area;
        pad(d, dy + b * rows * columns, rows, columns, width);
        FOR(i, ins) {
            pad(padded + REACH * (width + 1), x + (b * ins + i) * rows * columns, rows, columns, width);
            PRAGMA(GCC unroll 1) FOR(across, SIDE) {
                vector sums[SIDE] = {0};
                for (long r = 0; r < rows; r += BAND) for (long c = 0; c < columns; c += LANES)
                    UNROLLED FOR(s, BAND) UNROLLED FOR(down, SIDE)
                        sums[down] += load(d + (r + s) * width + c) *
                                      load(padded + (r + s + down) * width + c + across);
                UNROLLED FOR(down, SIDE) parts[((b * ins + i) * SIDE + down) * SIDE + across] = total(sums[down]);
            }
        }
    }
    return free(scratch), 0;
}
