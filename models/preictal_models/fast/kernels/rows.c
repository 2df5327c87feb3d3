/* Work on each of `count` rows of `length` values alone: moments, a scaled ELU, phases and the wavelet step. */
#include "vectors.h"

int moments(long threads, const float *x, float *mean, float *variance, long count, long length) {
    PARALLEL FOR(r, count) {
        const float *row = x + r * length, origin = row[length / 2]; /* so that an offset costs no digits */
        float sum = 0, squares = 0;
        SIMD(reduction(+ : sum, squares)) FOR(t, length) {
            sum += row[t] - origin;
            squares += (row[t] - origin) * (row[t] - origin);
        }
        sum /= length;
        mean[r] = origin + sum, variance[r] = squares / length - sum * sum;
    }
    return 0;
}

/* Adds the gradient through the moments to dx. */
int moments_gradient(long threads, const float *x, const float *mean, const float *dmean,
                     const float *dvariance, float *dx, long count, long length) {
    PARALLEL FOR(r, count) {
        const float offset = dmean[r] / length, slope = 2 * dvariance[r] / length, centre = mean[r];
        SIMD() FOR(t, length) dx[r * length + t] += offset + slope * (x[r * length + t] - centre);
    }
    return 0;
}

/* y may be x. */
int scaled_elu(long threads, const float *x, const float *scale, const float *shift, float *y, long count,
               long length) {
    PARALLEL FOR(r, count) {
        const float a = scale[r], b = shift[r];
        SIMD() FOR(t, length) y[r * length + t] = elu(a * x[r * length + t] + b);
    }
    return 0;
}

int scaled_elu_gradient(long threads, const float *x, const float *scale, const float *shift, const float *dy,
                        float *dx, float *dscale, float *dshift, long count, long length) {
    PARALLEL FOR(r, count) {
        const float a = scale[r], b = shift[r];
        float da = 0, db = 0;
        SIMD(reduction(+ : da, db)) FOR(t, length) {
            const float value = x[r * length + t], dz = dy[r * length + t] * elu_slope(a * value + b);
            dx[r * length + t] = a * dz, da += dz * value, db += dz;
        }
        dscale[r] = da, dshift[r] = db;
    }
    return 0;
}

/* `count` matrices, by blocks of 4 x 4, which the compiler turns into shuffles. */
int transpose(long threads, const float *x, float *y, long count, long height, long width) {
    PARALLEL FOR(m, count) {
        const float *restrict from = x + m * height * width;
        float *restrict to = y + m * height * width;
        if (height % 4 || width % 4) FOR(i, height) FOR(j, width) to[j * height + i] = from[i * width + j];
        else for (long i = 0; i < height; i += 4) for (long j = 0; j < width; j += 4) {
            quad q[4];
            UNROLLED FOR(k, 4) q[k] = *(const quad *)(from + (i + k) * width + j);
            UNROLLED FOR(k, 4) *(quad *)(to + (j + k) * height + i) = (quad){q[0][k], q[1][k], q[2][k], q[3][k]};
        }
    }
    return 0;
}

enum { TAPS = 8, MARGIN = 2 }; /* Db4; even and odd samples are laid apart, each wrapped by MARGIN a side */

INLINE void wrap(float *row, long length) {
    FOR(t, MARGIN) row[-1 - t] = row[length - 1 - t], row[length + t] = row[t];
}

/* 2 x `length` samples give `length` coefficients of each filter in `f`, (2, TAPS). `low` may be x. */
INLINE void halve(const float *x, const float *f, float *low, float *high, float *scratch, long length) {
    float *even = scratch + MARGIN, *odd = even + length + 2 * MARGIN;
    SIMD() FOR(t, length) even[t] = x[2 * t], odd[t] = x[2 * t + 1];
    wrap(even, length), wrap(odd, length);
    SIMD() FOR(t, length) {
        float a = 0, d = 0;
        UNROLLED FOR(k, TAPS / 2) {
            a += f[2 * k] * odd[t + k - 2] + f[2 * k + 1] * even[t + k - 1];
            d += f[TAPS + 2 * k] * odd[t + k - 2] + f[TAPS + 2 * k + 1] * even[t + k - 1];
        }
        low[t] = a, high[t] = d;
    }
}

int wavelet_step(long threads, const float *x, const float *taps, float *low, float *high, long count,
                 long length) {
    const long width = length + 2 * MARGIN;
    float *scratch = zeros(8 * threads * width), f[2 * TAPS];
    if (!scratch) return 1;
    memcpy(f, taps, sizeof f);
    PARALLEL FOR(part, threads) for (long r = count * part / threads; r < count * (part + 1) / threads; r++)
        halve(x + 2 * r * length, f, low + r * length, high + r * length, scratch + 2 * part * width, length);
    return free(scratch), 0;
}

int wavelet_step_gradient(long threads, const float *dlow, const float *dhigh, const float *taps, float *dx,
                          long count, long length) {
    const long width = length + 2 * MARGIN;
    float *scratch = zeros(8 * threads * width), f[2 * TAPS];
    if (!scratch) return 1;
    memcpy(f, taps, sizeof f);
    PARALLEL FOR(part, threads) for (long r = count * part / threads; r < count * (part + 1) / threads; r++) {
        float *a = scratch + 2 * part * width + MARGIN, *d = a + width;
        memcpy(a, dlow + r * length, 4 * length), memcpy(d, dhigh + r * length, 4 * length);
        wrap(a, length), wrap(d, length);
        SIMD() FOR(t, length) {
            float even = 0, odd = 0;
            UNROLLED FOR(k, TAPS / 2) {
                even += f[2 * k + 1] * a[t + 1 - k] + f[TAPS + 2 * k + 1] * d[t + 1 - k];
                odd += f[2 * k] * a[t + 2 - k] + f[TAPS + 2 * k] * d[t + 2 - k];
            }
            dx[2 * (r * length + t)] = even, dx[2 * (r * length + t) + 1] = odd;
        }
    }
    return free(scratch), 0;
}
