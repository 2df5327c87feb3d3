/* Grouped convolution along time that keeps the length: (batch, maps, rows, time).

   Several rows are copied end to end, with their padding, into one line per map. The convolution is then a
   matrix product whose right side is that line at `taps` offsets, whatever the number of maps or the length.
   Neighbouring rows share their zero padding; rows that `wrap` each need their own. */
#include "vectors.h"

enum { LINE = 336, GRADIENT_LINE = 1344 }; /* samples; longer for the gradient, which ends each in a sum */
enum { DEEP = 256, DEEP_LINE = 144 };      /* with more maps than DEEP, only shorter lines stay in cache */

#ifdef __AVX512BF16__
enum { BFLOAT16 = 1 };
#else
enum { BFLOAT16 = 0 };
#endif

INLINE uint32_t rounded(const float *value) { return (*(const word *)value + 0x8000) >> 16; }

/* With `paired`, each 32-bit lane holds two bfloat16 factors. Sums are always float32. */
INLINE vector multiply_add(vector sum, vector a, vector b, const int paired) {
#ifdef __AVX512BF16__
    if (paired) {
        __asm__("vdpbf16ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
        return sum;
    }
#endif
    return sum + a * b;
}

INLINE void wrap_around(char *row, long time, long half, long size) {
    memcpy(row - half * size, row + (time - half) * size, half * size);
    memcpy(row + time * size, row, half * size);
}

INLINE void multiply(const word *weights, const word *line, float *result, long depth, long taps, long width,
                     const int paired) {
    vector sums[OUTS][SPAN] = {0};
    FOR(d, depth) FOR(k, taps) {
        vector x[SPAN];
        UNROLLED FOR(s, SPAN) x[s] = load(line + d * width + k + s * LANES);
        UNROLLED FOR(o, OUTS) {
            vector w = spread(weights++);
            UNROLLED FOR(s, SPAN) sums[o][s] = multiply_add(sums[o][s], w, x[s], paired);
        }
    }
    UNROLLED FOR(o, OUTS) UNROLLED FOR(s, SPAN) *(vector *)(result + o * width + s * LANES) = sums[o][s];
}

/* `ins` and `outs` count the maps of one group. */
int convolve(long threads, const float *x, const float *weight, float *y, long batch, long groups, long ins,
             long outs, long rows, long time, long taps, long wrap, long bfloat16) {
    const long paired = BFLOAT16 && bfloat16, depth = blocks(ins, 1 + paired), half = taps / 2;
    const long pitch = time + half + wrap * half, all = batch * rows, plane = rows * time;
    const long longest = depth > DEEP ? DEEP_LINE : LINE;
    const long per_line = least(all, pitch < longest ? longest / pitch : 1), lines = blocks(all, per_line);
    const long width = TILE * blocks(per_line * pitch, TILE) + LANES * blocks(taps, LANES);
    const long out_blocks = blocks(outs, OUTS), block = depth * taps * OUTS;
    word *packed = zeros(4 * groups * out_blocks * block);
    word *scratch = zeros(4 * threads * (depth + OUTS) * width);
    if (!packed || !scratch) return free(packed), free(scratch), 1;
    FOR(g, groups) FOR(o, outs) FOR(i, ins) FOR(k, taps) {
        const float *w = weight + ((g * outs + o) * ins + i) * taps + k;
        word *slot = packed + (g * out_blocks + o / OUTS) * block + ((i >> paired) * taps + k) * OUTS + o % OUTS;
        *slot |= paired ? rounded(w) << 16 * (i & 1) : *(const word *)w;
    }
    PARALLEL FOR(part, threads) {
        word *line = scratch + part * (depth + OUTS) * width;
        float *result = (float *)(line + depth * width);
        for (long n = lines * part / threads; n < lines * (part + 1) / threads; n++) FOR(g, groups) {
            const long count = least(per_line, all - n * per_line);
            long from[LINE], to[LINE];
            FOR(r, count) {
                const long group = (n * per_line + r) / rows * groups + g, row = (n * per_line + r) % rows;
                from[r] = group * ins * plane + row * time, to[r] = group * outs * plane + row * time;
            }
            FOR(d, depth) FOR(r, count) {
                word *slot = line + d * width + r * pitch + half;
                const float *low = x + from[r] + (d << paired) * plane;
                const float *high = 2 * d + 1 < ins ? low + plane : low; /* an odd map's partner has weight 0 */
                if (paired) {
                    SIMD() FOR(t, time) slot[t] = rounded(low + t) | rounded(high + t) << 16;
                } else copy(slot, low, time);
                if (wrap) wrap_around((char *)slot, time, half, 4);
            }
            FOR(b, out_blocks) {
                const word *weights = packed + (g * out_blocks + b) * block;
                for (long t = 0; t < (count - 1) * pitch + time; t += TILE)
                    if (paired) multiply(weights, line + t, result + t, depth, taps, width, 1);
                    else multiply(weights, line + t, result + t, depth, taps, width, 0);
                FOR(o, least(OUTS, outs - b * OUTS)) FOR(r, count)
                    copy(y + to[r] + (b * OUTS + o) * plane, result + o * width + r * pitch, time);
            }
        }
    }
    return free(packed), free(scratch), 0;
}

INLINE void correlate(const char *dy, const char *const x[SPAN], float result[OUTS][SPAN], long bytes,
                      long width, const int paired) {
    vector sums[OUTS][SPAN] = {0};
    for (long t = 0; t < bytes; t += 4 * LANES) {
        vector shifted[SPAN];
        UNROLLED FOR(s, SPAN) shifted[s] = load(x[s] + t);
        UNROLLED FOR(o, OUTS) {
            vector d = load(dy + o * width + t);
            UNROLLED FOR(s, SPAN) sums[o][s] = multiply_add(sums[o][s], d, shifted[s], paired);
        }
    }
    UNROLLED FOR(o, OUTS) UNROLLED FOR(s, SPAN) result[o][s] = total(sums[o][s]);
}

static void copy_row(char *slot, const float *row, long time, long size) {
    if (size == 4) copy(slot, row, time);
    else {
        SIMD() FOR(t, time) ((uint16_t *)slot)[t] = rounded(row + t);
    }
}

/* Adds to `parts`, (threads, groups x outs, ins, taps), whose sum is the weight's gradient. */
int weight_gradient(long threads, const float *x, const float *dy, float *parts, long batch, long groups,
                    long ins, long outs, long rows, long time, long taps, long wrap, long bfloat16) {
    const long paired = BFLOAT16 && bfloat16, size = paired ? 2 : 4, half = taps / 2, columns = ins * taps;
    const long pitch = time + half + wrap * half, all = batch * rows, plane = rows * time;
    const long per_line = least(all, pitch < GRADIENT_LINE ? GRADIENT_LINE / pitch : 1);
    const long lines = blocks(all, per_line), width = 64 * (blocks((per_line * pitch + taps) * size, 64) + 1);
    const long maps = ins + OUTS * blocks(outs, OUTS);
    char *scratch = zeros(threads * maps * width);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) {
        char *line = scratch + part * maps * width, *dy_line = line + ins * width;
        for (long n = lines * part / threads; n < lines * (part + 1) / threads; n++) FOR(g, groups) {
            const long count = least(per_line, all - n * per_line);
            if (count < per_line) memset(line, 0, maps * width);
            FOR(r, count) {
                const long group = (n * per_line + r) / rows * groups + g, row = (n * per_line + r) % rows;
                FOR(i, ins) {
                    char *slot = line + i * width + (r * pitch + half) * size;
                    copy_row(slot, x + (group * ins + i) * plane + row * time, time, size);
                    if (wrap) wrap_around(slot, time, half, size);
                }
                FOR(o, outs) copy_row(dy_line + o * width + r * pitch * size,
                                      dy + (group * outs + o) * plane + row * time, time, size);
            }
            float *gradient = parts + (part * groups + g) * outs * columns;
            for (long o = 0; o < outs; o += OUTS) for (long c = 0; c < columns; c += SPAN) {
                const char *shifted[SPAN];
                float result[OUTS][SPAN];
                FOR(s, SPAN) {
                    const long column = least(c + s, columns - 1);
                    shifted[s] = line + column / taps * width + column % taps * size;
                }
                if (paired) correlate(dy_line + o * width, shifted, result, count * pitch * size, width, 1);
                else correlate(dy_line + o * width, shifted, result, count * pitch * size, width, 0);
                FOR(i, least(OUTS, outs - o)) FOR(s, least(SPAN, columns - c))
                    gradient[(o + i) * columns + c + s] += result[i][s];
            }
        }
    }
    return free(scratch), 0;
}
