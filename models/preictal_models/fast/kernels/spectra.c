/* A log spectrogram. Each lane of a vector is one frame of one channel, so the FFT needs no shuffles. */
#include "vectors.h"

/* log10 of the root of `power`, at least 0, to 1e-6. NaN stays NaN. */
INLINE float log_magnitude(float power) {
    const uint32_t one = 0x3f800000, found = (number){power}.bits, bits = found > one ? found : one;
    const int32_t exponent = (int32_t)(bits - 0x3f3504f3) >> 23; /* leaves a mantissa within the root of 2 of 1 */
    const float mantissa = (number){.bits = bits - (exponent << 23)}.value;
    const float r = (mantissa - 1) / (mantissa + 1), s = r * r;
    const number result = {0.15051500f * exponent + 0.43429448f * r * (1 + s * (1 / 3.f + s * (1 / 5.f + s / 7)))};
    return (number){.bits = result.bits | -(uint32_t)(bits >= 0x7f800000)}.value;
}

typedef struct { vector re, im; } pair;

INLINE void butterfly(pair *a, pair *b, const float *turn) {
    const vector re = b->re * turn[0] - b->im * turn[1], im = b->re * turn[1] + b->im * turn[0];
    *b = (pair){a->re - re, a->im - im}, *a = (pair){a->re + re, a->im + im};
}

/* In place, two levels a pass, from bit-reversed order. `size` is a power of 4. */
INLINE void fft(pair *z, const float *turns, long size) {
    for (long span = 1; span < size; span *= 4) for (long first = 0; first < size; first += 4 * span) FOR(k, span) {
        const long step = size / (4 * span);
        pair *at = z + first + k, q[4] = {at[0], at[span], at[2 * span], at[3 * span]};
        butterfly(q, q + 1, turns + 4 * k * step), butterfly(q + 2, q + 3, turns + 4 * k * step);
        butterfly(q, q + 2, turns + 2 * k * step), butterfly(q + 1, q + 3, turns + 2 * (k + span) * step);
        UNROLLED FOR(i, 4) at[i * span] = q[i];
    }
}

/* (count, channels, samples) -> (count, frames, kept, channels). `turns` holds e^(-2 pi i k / size). */
int log_spectrogram(long threads, const float *x, const float *taper, const float *turns, const int32_t *bins,
                    float *y, long count, long channels, long samples, long size, long hop, long kept) {
    const long frames = (samples - size) / hop + 1, width = 2 * LANES * blocks(frames * channels, 2 * LANES);
    const long pitch = width + blocks(size, hop) * channels, own = 2 * LANES * size + kept * width + hop * pitch;
    float *scratch = zeros(4 * threads * own);
    if (!scratch) return 1;
    PARALLEL FOR(part, threads) for (long n = count * part / threads; n < count * (part + 1) / threads; n++) {
        pair *z = (pair *)(scratch + part * own);
        float *logs = (float *)(z + size), *phases = logs + kept * width;
        /* Samples are dealt to `hop` rows, so that the same sample of all frames and channels lies in one run. */
        FOR(phase, hop) for (long t = phase, j = 0; t < (frames - 1) * hop + size; t += hop, j++) FOR(c, channels)
            phases[phase * pitch + j * channels + c] = x[(n * channels + c) * samples + t];
        for (long lane = 0; lane < width; lane += 2 * LANES) { /* two real transforms as one complex one */
            for (long t = 0, reversed = 0, phase = 0, j = 0; t < size; t++) {
                const float *from = phases + phase * pitch + j * channels + lane;
                z[reversed] = (pair){load(from) * taper[t], load(from + LANES) * taper[t]};
                reversed ^= size - (size >> (1 + __builtin_ctzl(t + 1)));
                if (++phase == hop) phase = 0, j++;
            }
            fft(z, turns, size);
            FOR(k, kept) {
                const pair a = z[bins[k]], b = z[(size - bins[k]) & (size - 1)];
                const pair sum = {a.re + b.re, a.im + b.im}, gap = {a.re - b.re, a.im - b.im};
                *(pair *)(logs + k * width + lane) =
                    (pair){(sum.re * sum.re + gap.im * gap.im) / 4, (sum.im * sum.im + gap.re * gap.re) / 4};
            }
        }
        SIMD() FOR(i, kept * width) logs[i] = log_magnitude(logs[i]);
        FOR(f, frames) FOR(k, kept)
            copy(y + ((n * frames + f) * kept + k) * channels, logs + k * width + f * channels, channels);
    }
    return free(scratch), 0;
}
