/* The primitives of simd.h in SSE2, which every x86-64 has, and in AVX2.
 * Neither compares unsigned numbers. But the mean of a byte and 254 - threshold, rounded up, has its top bit set just
 * where it is lit, and a saturating subtraction leaves zero just where a deep pixel is not. */
#include <immintrin.h>

#define NAMED(name) name##_sse2
#define TARGET
#define LANES 4
#define AT(p, i) _mm_loadu_si128((const __m128i *)(p) + (i))
#define ZERO _mm_setzero_si128()
typedef __m128i Top_sse2;
BLOB_INLINE unsigned above_sse2(__m128i bytes, int threshold) {
    return _mm_movemask_epi8(_mm_avg_epu8(bytes, _mm_set1_epi8(254 - threshold)));
}
BLOB_INLINE __m128i top8_sse2(__m128i top, const uint8_t *p) {
    for (int i = 0; i < 4; i++) top = _mm_max_epu8(top, AT(p, i));
    return top;
}
BLOB_INLINE __m128i top16_sse2(__m128i top, const uint8_t *p) {
    for (int i = 0; i < 4; i++) top = _mm_add_epi16(_mm_subs_epu16(top, AT(p, i)), AT(p, i));
    return top;
}
BLOB_INLINE int any8_sse2(__m128i top, int threshold) { return above_sse2(top, threshold) != 0; }
BLOB_INLINE int any16_sse2(__m128i top, int threshold) {
    return _mm_movemask_epi8(_mm_cmpeq_epi16(_mm_subs_epu16(top, _mm_set1_epi16(threshold)), ZERO)) != 0xFFFF;
}
BLOB_INLINE uint64_t lit8_sse2(const uint8_t *p, int threshold) {
    uint64_t bits = 0;
    for (int i = 0; i < 4; i++) bits |= (uint64_t)above_sse2(AT(p, i), threshold) << 16 * i;
    return bits;
}
BLOB_INLINE uint64_t lit16_sse2(const uint8_t *p, int threshold) {
    uint64_t dark = 0;
    for (int i = 0; i < 4; i++) {
        __m128i low = _mm_cmpeq_epi16(_mm_subs_epu16(AT(p, 2 * i), _mm_set1_epi16(threshold)), ZERO);
        __m128i high = _mm_cmpeq_epi16(_mm_subs_epu16(AT(p, 2 * i + 1), _mm_set1_epi16(threshold)), ZERO);
        dark |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(low, high)) << 16 * i;
    }
    return ~dark;
}
BLOB_INLINE Floats4 load8_sse2(const uint8_t *p) {
    int32_t four;
    memcpy(&four, p, 4);
    return _mm_cvtepi32_ps(_mm_unpacklo_epi16(_mm_unpacklo_epi8(_mm_cvtsi32_si128(four), ZERO), ZERO));
}
BLOB_INLINE Floats4 load16_sse2(const uint8_t *p) {
    return _mm_cvtepi32_ps(_mm_unpacklo_epi16(_mm_loadl_epi64((const __m128i *)p), ZERO));
}
BLOB_INLINE Floats4 larger_sse2(Floats4 a, Floats4 b) { return _mm_max_ps(a, b); }
#include "simd_loops.h"
#undef AT
#undef ZERO

#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2")))
#define LANES 8
#define AT(p, i) _mm256_loadu_si256((const __m256i *)(p) + (i))
#define ZERO _mm256_setzero_si256()
typedef __m256i Top_avx2;
TARGET BLOB_INLINE uint32_t above_avx2(__m256i bytes, int threshold) {
    return _mm256_movemask_epi8(_mm256_avg_epu8(bytes, _mm256_set1_epi8(254 - threshold)));
}
TARGET BLOB_INLINE __m256i top8_avx2(__m256i top, const uint8_t *p) {
    return _mm256_max_epu8(_mm256_max_epu8(top, AT(p, 0)), AT(p, 1));
}
TARGET BLOB_INLINE __m256i top16_avx2(__m256i top, const uint8_t *p) {
    return _mm256_max_epu16(_mm256_max_epu16(top, AT(p, 0)), AT(p, 1));
}
TARGET BLOB_INLINE int any8_avx2(__m256i top, int threshold) { return above_avx2(top, threshold) != 0; }
TARGET BLOB_INLINE int any16_avx2(__m256i top, int threshold) {
    return _mm256_movemask_epi8(_mm256_cmpeq_epi16(_mm256_subs_epu16(top, _mm256_set1_epi16(threshold)), ZERO)) != -1;
}
TARGET BLOB_INLINE uint64_t lit8_avx2(const uint8_t *p, int threshold) {
    return above_avx2(AT(p, 0), threshold) | (uint64_t)above_avx2(AT(p, 1), threshold) << 32;
}
TARGET BLOB_INLINE uint64_t lit16_avx2(const uint8_t *p, int threshold) {
    uint64_t dark = 0;
    for (int i = 0; i < 2; i++) {
        __m256i low = _mm256_cmpeq_epi16(_mm256_subs_epu16(AT(p, 2 * i), _mm256_set1_epi16(threshold)), ZERO);
        __m256i high = _mm256_cmpeq_epi16(_mm256_subs_epu16(AT(p, 2 * i + 1), _mm256_set1_epi16(threshold)), ZERO);
        __m256i bytes = _mm256_permute4x64_epi64(_mm256_packs_epi16(low, high), 0xD8); /* packing interleaves halves */
        dark |= (uint64_t)(uint32_t)_mm256_movemask_epi8(bytes) << 32 * i;
    }
    return ~dark;
}
TARGET BLOB_INLINE __m256 load8_avx2(const uint8_t *p) {
    return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)p)));
}
TARGET BLOB_INLINE __m256 load16_avx2(const uint8_t *p) {
    return _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)p)));
}
TARGET BLOB_INLINE __m256 larger_avx2(__m256 a, __m256 b) { return _mm256_max_ps(a, b); }
#include "simd_loops.h"
#undef AT
#undef ZERO

static int vector_paths(Path *out) {
    int count = 0;
    if (__builtin_cpu_supports("avx2")) out[count++] = PATH(avx2);
    out[count++] = PATH(sse2);
    return count;
}
