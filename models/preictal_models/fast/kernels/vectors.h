/* What the kernels share. Arrays are contiguous float32; a kernel returns 0, or 1 when memory runs out. */
#pragma once
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
enum { LANES = 16, OUTS = 8 }; /* OUTS x SPAN running sums fill most of the vector registers */
#elif defined(__AVX__)
enum { LANES = 8, OUTS = 4 };
#else
enum { LANES = 4, OUTS = 4 };
#endif
enum { SPAN = 3, TILE = SPAN * LANES };

#define INLINE static inline __attribute__((always_inline))
#define PRAGMA(text) _Pragma(#text)
#define UNROLLED PRAGMA(GCC unroll 16)
#define SIMD(...) PRAGMA(omp simd __VA_ARGS__)
#define PARALLEL PRAGMA(omp parallel for schedule(static) num_threads(threads) if (threads > 1))
#define FOR(index, count) for (long index = 0; index < (count); index++)

typedef float vector __attribute__((vector_size(4 * LANES), aligned(2), may_alias));
typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
typedef uint32_t words __attribute__((vector_size(4 * LANES)));
typedef uint32_t word __attribute__((may_alias));

INLINE long blocks(long count, long size) { return (count + size - 1) / size; }
INLINE long least(long a, long b) { return a < b ? a : b; }
INLINE vector load(const void *address) { return *(const vector *)address; }
INLINE vector spread(const void *address) { return (vector)((words){0} + *(const word *)address); }

INLINE float total(vector v) {
    quad sum = {0};
    UNROLLED FOR(piece, LANES / 4) sum += ((const quad *)&v)[piece];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* Rows are often too short to repay a call to memcpy. The last piece overlaps the one before it. */
INLINE void copy(void *to, const void *from, long count) {
    word *a = to;
    const word *b = from;
    if (count >= LANES) {
        for (long i = 0; i < count - LANES; i += LANES) *(vector *)(a + i) = load(b + i);
        *(vector *)(a + count - LANES) = load(b + count - LANES);
    } else if (count >= 4) {
        UNROLLED FOR(piece, LANES / 4) memcpy(a + least(4 * piece, count - 4), b + least(4 * piece, count - 4), 16);
    } else a[0] = b[0], a[count / 2] = b[count / 2], a[count - 1] = b[count - 1];
}

INLINE void *zeros(long bytes) {
    bytes = 64 * blocks(bytes, 64);
    void *memory = aligned_alloc(64, bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

typedef union { float value; uint32_t bits; } number;

/* Choices are made on the bits, because a branch keeps a loop from vectorising. */
INLINE number negative_part(float z) {
    number n = {z};
    return (number){.bits = n.bits & -(n.bits >> 31)};
}

/* e^min(z, 0), which is ELU's slope, to 2e-7. */
INLINE float elu_slope(float z) {
    const number lowest = {-30}, part = negative_part(z);
    z = (number){.bits = part.bits < lowest.bits ? part.bits : lowest.bits}.value;
    const int32_t power = (int32_t)(z * 1.44269504f - 0.5f);
    const float r = z - (float)power * 0.693147181f, scale = (number){.bits = (power + 127) << 23}.value;
    return scale * (1 + r * (1 + r * (0.49999232f + r * (0.16667114f + r * (0.04189012f + r * 0.00831252f)))));
}

/* NaN stays NaN. */
INLINE float elu(float z) { return (z - negative_part(z).value) + (elu_slope(z) - 1); }
