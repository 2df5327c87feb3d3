/* Matrix products for scoring: a few rows times a panel of columns, with the sums held in registers.

   A weight is packed as (panels, depth, PANEL), and its last panel is filled with zeros. */
#pragma once
#include "vectors.h"

enum { ROWS = OUTS, WIDE = 2 * LANES, PANEL = 32 };

typedef vector tile[ROWS][2];

INLINE const float *columns(const float *packed, long depth, long first) {
    return packed + first / PANEL * depth * PANEL + first % PANEL;
}

/* Where ROWS rows start. Past the last of `count`, that one is repeated. */
INLINE void point(const float *rows[ROWS], const float *first, long pitch, long count) {
    UNROLLED FOR(r, ROWS) rows[r] = first + least(r, count - 1) * pitch;
}

INLINE void accumulate(tile sums, const float *const rows[ROWS], long from, const float *right, long depth,
                       long pitch) {
    FOR(k, depth) {
        const vector low = load(right + k * pitch), high = load(right + k * pitch + LANES);
        UNROLLED FOR(r, ROWS) {
            const vector factor = spread(rows[r] + from + k);
            sums[r][0] += factor * low, sums[r][1] += factor * high;
        }
    }
}

INLINE void store(float *to, tile sums, long pitch) {
    UNROLLED FOR(r, ROWS) UNROLLED FOR(half, 2) *(vector *)(to + r * pitch + half * LANES) = sums[r][half];
}

/* ROWS rows times a whole packed weight, into rows of `width`, a multiple of PANEL. */
static inline void multiply_rows(const float *const rows[ROWS], const float *packed, float *to, long depth,
                                 long width) {
    for (long o = 0; o < width; o += WIDE) {
        tile sums = {0};
        accumulate(sums, rows, 0, columns(packed, depth, o), depth, PANEL);
        store(to + o, sums, width);
    }
}
