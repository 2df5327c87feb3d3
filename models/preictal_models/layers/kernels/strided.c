/* Scoring by a strided convolution of several maps, with a packed weight. */
#include "products.h"

/* (count, ins, steps x stride) -> (count, outs, steps). The samples are read where they lie. */
int strided(long threads, const float *x, const float *packed, float *y, long count, long ins, long outs,
            long steps, long stride) {
    PARALLEL FOR(n, count) for (long o = 0; o < outs; o += WIDE) for (long t = 0; t < steps; t += ROWS) {
        const float *rows[ROWS], *right = columns(packed, ins * stride, o);
        float result[ROWS * WIDE];
        tile sums = {0};
        point(rows, x + (n * ins * steps + t) * stride, stride, steps - t);
        FOR(i, ins) {
            /* So many maps are more streams than the processor follows by itself. */
            for (long k = 0; k < ROWS * stride; k += 16) __builtin_prefetch(rows[0] + (i * steps + ROWS) * stride + k);
            accumulate(sums, rows, i * steps * stride, right + i * stride * PANEL, stride, PANEL);
        }
        store(result, sums, WIDE);
        FOR(c, least(WIDE, outs - o)) {
            float *to = y + (n * outs + o + c) * steps + t;
            if (t + ROWS <= steps) UNROLLED FOR(r, ROWS) to[r] = result[r * WIDE + c];
            else FOR(r, steps - t) to[r] = result[r * WIDE + c];
        }
    }
    return 0;
}
