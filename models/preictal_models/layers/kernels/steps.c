/* Scoring by STGAT and its baselines: the input layer, and the GRU. */
#include "products.h"

/* Each of `count` rows of `samples` ends in `frames` frames of `length`. A frame is standardised by its
   channel, and gives one value: the `mixing` of its ReLU units. `units` is a multiple of PANEL. */
int step_input(long threads, const float *x, const float *centre, const float *scale, const float *packed,
               const float *bias, const float *mixing, float *y, long count, long channels, long samples,
               long frames, long length, long units) {
    const long all = count * frames, groups = blocks(all, ROWS), pitch = LANES * blocks(length, LANES);
    float *scratch = zeros(4 * threads * ROWS * (pitch + units));
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long g = groups * part / threads; g < groups * (part + 1) / threads; g++) {
        float *scaled = scratch + part * ROWS * (pitch + units), *sums = scaled + ROWS * pitch;
        const long held = least(ROWS, all - g * ROWS);
        long row = g * ROWS / frames, frame = g * ROWS % frames, channel = row % channels;
        FOR(r, held) {
            const float *from = x + (row + 1) * samples - (frames - frame) * length;
            const float middle = centre[channel], gain = 1 / scale[channel];
            if (length < LANES) FOR(i, length) scaled[r * pitch + i] = (from[i] - middle) * gain;
            else OVERLAPPING(i, length) *(vector *)(scaled + r * pitch + i) = (load(from + i) - middle) * gain;
            if (++frame == frames) frame = 0, row++, channel = channel + 1 < channels ? channel + 1 : 0;
        }
        const float *rows[ROWS];
        point(rows, scaled, pitch, held);
        multiply_rows(rows, packed, sums, length, units);
        FOR(r, held) {
            vector value = {0};
            for (long u = 0; u < units; u += LANES)
                value += relu(load(sums + r * units + u) + load(bias + u)) * load(mixing + u);
            y[g * ROWS + r] = total(value);
        }
    }
    return free(scratch), 0;
}

/* PyTorch's GRU from a state of zeros: (count, steps, ins) -> its last state, (count, hidden). */
int gru(long threads, const float *x, const float *input_weight, const float *input_bias,
        const float *state_weight, const float *state_bias, float *y, long count, long steps, long ins,
        long hidden) {
    const long width = PANEL * blocks(3 * hidden, PANEL), groups = blocks(count, ROWS);
    float *scratch = zeros(8 * threads * ROWS * width);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long g = groups * part / threads; g < groups * (part + 1) / threads; g++) {
        float *driven = scratch + 2 * part * ROWS * width, *recalled = driven + ROWS * width;
        float *states = y + g * ROWS * hidden;
        const long held = least(ROWS, count - g * ROWS);
        memset(states, 0, 4 * held * hidden), memset(recalled, 0, 4 * ROWS * width);
        FOR(t, steps) {
            const float *rows[ROWS];
            point(rows, x + (g * ROWS * steps + t) * ins, steps * ins, held);
            multiply_rows(rows, input_weight, driven, ins, width);
            point(rows, states, hidden, held);
            if (t) multiply_rows(rows, state_weight, recalled, hidden, width);
            FOR(r, held) {
                const float *a = driven + r * width, *b = recalled + r * width;
                float *state = states + r * hidden;
                SIMD() FOR(i, hidden) {
                    const long j = hidden + i, k = 2 * hidden + i;
                    const float reset = sigmoid(a[i] + input_bias[i] + b[i] + state_bias[i]);
                    const float kept = sigmoid(a[j] + input_bias[j] + b[j] + state_bias[j]);
                    const float fresh = 2 * sigmoid(2 * (a[k] + input_bias[k] + reset * (b[k] + state_bias[k]))) - 1;
                    state[i] = fresh + kept * (state[i] - fresh);
                }
            }
        }
    }
    return free(scratch), 0;
}
