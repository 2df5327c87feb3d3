/* Scoring by wide linear layers, in 16-bit fixed point, which x86 multiplies up to twice as fast as float32.

   A row is rounded in blocks. Each block becomes WORDS words: its whole numbers in pairs, and last the size of
   their step. A weight is its rounded rows, packed as in products.h. Whole numbers add exactly, and a row is
   rounded by itself, so no result depends on the batch. */
#include <immintrin.h>

#include "products.h"

enum { BLOCK = 128, WORDS = BLOCK / 2 + 1 };
enum { BAND = 12 * ROWS }; /* rows that stay in cache while every panel passes */

typedef int32_t wholes __attribute__((vector_size(4 * LANES)));
typedef uint16_t halves __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

INLINE wholes add_pairs(wholes sum, vector a, vector b) {
#if defined(__AVX512VNNI__)
    __asm__("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b)); /* GCC's intrinsic copies the sum each time */
    return sum;
#elif defined(__AVX512F__)
    return sum + (wholes)_mm512_madd_epi16((__m512i)a, (__m512i)b);
#elif defined(__AVX__)
    return sum + (wholes)_mm256_madd_epi16((__m256i)a, (__m256i)b);
#else
    return sum + (wholes)_mm_madd_epi16((__m128i)a, (__m128i)b);
#endif
}

/* Rounds at least LANES values, and gives the step. No number passes 32,000 nor their Euclidean norm 46,000,
   so by Cauchy-Schwarz the product of two blocks fits 31 bits. A NaN ends up in the step. */
INLINE float round_block(const float *values, uint16_t *to, long count) {
    vector squares = {0};
    __m128 top = {0};
    OVERLAPPING(i, count) squares += load(values + i) * load(values + i);
    UNROLLED FOR(piece, LANES / 4) top = _mm_max_ps(top, ((const quad *)&squares)[piece]);
    top = _mm_max_ps(top, _mm_movehl_ps(top, top));
    const float bound = top[0] > top[1] ? top[0] : top[1]; /* of any one square: a lane's sum */
    const __m128 by_top = _mm_set_ss(bound * (1 / 32000.f / 32000.f) + 1e-36f);
    const float step = _mm_sqrt_ss(_mm_max_ss(by_top, _mm_set_ss(total(squares) * (1 / 46000.f / 46000.f))))[0];
    OVERLAPPING(i, count) {
        const vector whole = load(values + i) * (1 / step) + 0x1.8p23f; /* rounds into the low bits */
        *(halves *)(to + i) = __builtin_convertvector((words)whole, halves);
    }
    return step;
}

/* The words must have begun as zeros. */
INLINE void round_row(const float *row, float *to, long depth) {
    for (long first = 0; first < depth; first += BLOCK, to += WORDS) {
        const float *values = row + first;
        float padded[LANES];
        long count = least(BLOCK, depth - first);
        if (count < LANES) {
            FOR(i, LANES) padded[i] = i < count ? values[i] : 0;
            values = padded, count = LANES;
        }
        to[WORDS - 1] = round_block(values, (uint16_t *)to, count);
    }
}

/* ROWS rounded rows times WIDE columns of a packed weight. */
INLINE void multiply(const float *rows, const float *right, float *to, long depth) {
    const long pitch = WORDS * blocks(depth, BLOCK);
    for (long first = 0; first < depth; first += BLOCK, rows += WORDS, right += WORDS * PANEL) {
        wholes sums[ROWS][2] = {0};
        FOR(k, blocks(least(BLOCK, depth - first), 2)) {
            const vector low = load(right + k * PANEL), high = load(right + k * PANEL + LANES);
            UNROLLED FOR(r, ROWS) {
                const vector pair = spread(rows + r * pitch + k);
                sums[r][0] = add_pairs(sums[r][0], pair, low), sums[r][1] = add_pairs(sums[r][1], pair, high);
            }
        }
        UNROLLED FOR(r, ROWS) UNROLLED FOR(half, 2) {
            const vector steps = load(right + (WORDS - 1) * PANEL + half * LANES) * rows[r * pitch + WORDS - 1];
            vector *sum = (vector *)(to + r * WIDE + half * LANES);
            *sum = __builtin_convertvector(sums[r][half], vector) * steps + (first ? *sum : (vector){0});
        }
    }
}

/* (count, depth) -> (count, blocks x WORDS). */
int round_rows(long threads, const float *x, float *y, long count, long depth) {
    PARALLEL FOR(n, count) round_row(x + n * depth, y + n * WORDS * blocks(depth, BLOCK), depth);
    return 0;
}

/* (count, ins) -> (count, outs), with ELU if `activated`. */
int dense(long threads, const float *x, const float *packed, float *y, long count, long ins, long outs,
          long activated) {
    const long pitch = WORDS * blocks(ins, BLOCK), bands = blocks(count, BAND);
    float *scratch = zeros(4 * threads * BAND * pitch);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long band = bands * part / threads; band < bands * (part + 1) / threads; band++) {
        float *rows = scratch + part * BAND * pitch, *to = y + band * BAND * outs;
        const long held = least(BAND, count - band * BAND);
        FOR(r, held) round_row(x + (band * BAND + r) * ins, rows + r * pitch, ins);
        for (long o = 0; o < outs; o += WIDE) for (long first = 0; first < held; first += ROWS) {
            float result[ROWS * WIDE];
            multiply(rows + first * pitch, columns(packed, pitch, o), result, ins);
            if (activated) {
                SIMD() FOR(i, ROWS * WIDE) result[i] = elu(result[i]);
            }
            FOR(r, least(ROWS, held - first))
                copy(to + (first + r) * outs + o, result + r * WIDE, least(WIDE, outs - o));
        }
    }
    return free(scratch), 0;
}

/* `step_input` of steps.c, from each frame's first sample and the rises that follow it. `levels` weighs the first. */
int rounded_step_input(long threads, const float *x, const float *centre, const float *scale, const float *packed,
                       const float *bias, const float *mixing, const float *levels, float *y, long count,
                       long channels, long samples, long frames, long length, long units) {
    const long all = count * frames, groups = blocks(all, ROWS), depth = length - 1;
    const long pitch = WORDS * blocks(depth, BLOCK), room = PANEL * blocks(ROWS * pitch + length, PANEL);
    float *scratch = zeros(4 * threads * room);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long g = groups * part / threads; g < groups * (part + 1) / threads; g++) {
        float *rows = scratch + part * room, *rises = rows + ROWS * pitch, first[ROWS] = {0}, gain[ROWS] = {0};
        const long held = least(ROWS, all - g * ROWS);
        long row = g * ROWS / frames, frame = g * ROWS % frames, channel = row % channels;
        FOR(r, held) {
            const float *from = x + (row + 1) * samples - (frames - frame) * length;
            first[r] = from[0] - centre[channel], gain[r] = 1 / scale[channel];
            if (depth < LANES) FOR(i, depth) rises[i] = from[i + 1] - from[i];
            else OVERLAPPING(i, depth) *(vector *)(rises + i) = load(from + i + 1) - load(from + i);
            round_row(rises, rows + r * pitch, depth);
            if (++frame == frames) frame = 0, row++, channel = channel + 1 < channels ? channel + 1 : 0;
        }
        vector values[ROWS] = {0};
        for (long o = 0; o < units; o += WIDE) {
            float sums[ROWS * WIDE];
            multiply(rows, columns(packed, pitch, o), sums, depth);
            UNROLLED FOR(half, 2) UNROLLED FOR(r, ROWS) {
                const long u = o + half * LANES;
                const vector sum = load(sums + r * WIDE + half * LANES) + first[r] * load(levels + u);
                values[r] += relu(sum * gain[r] + load(bias + u)) * load(mixing + u);
            }
        }
        FOR(r, held) y[g * ROWS + r] = total(values[r]);
    }
    return free(scratch), 0;
}
