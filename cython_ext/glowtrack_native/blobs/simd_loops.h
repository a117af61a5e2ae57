/* The loops of one path. simd.h includes this once for each, with NAMED, TARGET and LANES set. */
#define Floats NAMED(Floats)
#define Ints NAMED(Ints)
typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Ints __attribute__((vector_size(4 * LANES)));

TARGET BLOB_INLINE uint64_t NAMED(lit)(const uint8_t *row, ptrdiff_t x, int threshold, int deep) {
    return deep ? NAMED(lit16)(row + 2 * x, threshold) : NAMED(lit8)(row + x, threshold);
}

/* The word at column x. A row's end is read with an overlap, never past its last pixel. */
TARGET BLOB_INLINE uint64_t NAMED(word_in)(const uint8_t *row, int x, int width, int threshold, int deep) {
    if (x + 64 <= width) return NAMED(lit)(row, x, threshold, deep);
    if (x) return NAMED(lit)(row, width - 64, threshold, deep) >> (64 - (width - x));
    return lit_one_by_one(row, width, threshold, deep);
}

TARGET static uint64_t NAMED(word)(const Frame *frame, int x, int y) {
    return NAMED(word_in)(frame->pixels + y * frame->stride, x, frame->width, frame->threshold, frame->deep);
}

/* Every word is stored, and kept only if it is lit: a branch here would be mispredicted at each spot. */
#define KEEP(lit_bits, column) (bits = lit_bits, *next = (Word){bits, column, y}, next += bits != 0)

/* Sets a flag for each block that has a lit pixel, with no branch on what it holds. Nearly all of a dark frame's time
 * is spent here, waiting for memory. A row's last block overlaps the one before it, and so may the streams' rows. */
TARGET BLOB_INLINE void NAMED(flag_blocks)(const Frame *frame, const uint8_t *pixels, int rows, int step,
                                           uint8_t *flags, ptrdiff_t pitch, const int deep) {
    const int width = frame->width, threshold = frame->threshold, block = BLOCK_BYTES >> deep;
    const ptrdiff_t stride = step * frame->stride, apart = rows / SCAN_STREAMS;
    for (int i = 0; i < rows - (SCAN_STREAMS - 1) * apart; i++, pixels += stride, flags += pitch)
        for (int x = 0, k = 0; x < width; x += block, k++) {
            const uint8_t *const first = pixels + ((ptrdiff_t)(x < width - block ? x : width - block) << deep);
            if (step > 1) /* a processor does not foresee the jump; a prefetch cannot fault */
                for (int s = 0; s < SCAN_STREAMS; s++)
                    for (int at = 0; at < BLOCK_BYTES; at += LINE_BYTES)
                        __builtin_prefetch((const void *)((uintptr_t)first + (s * apart + 1) * stride + at));
            NAMED(Top) top[SCAN_STREAMS] = {0};
#pragma GCC unroll 1 /* the streams take turns line by line, which keeps most requests under way */
            for (const uint8_t *line = first; line < first + BLOCK_BYTES; line += LINE_BYTES)
                for (int s = 0; s < SCAN_STREAMS; s++) {
                    const uint8_t *const p = line + s * apart * stride;
                    top[s] = deep ? NAMED(top16)(top[s], p) : NAMED(top8)(top[s], p);
                }
            for (int s = 0; s < SCAN_STREAMS; s++)
                flags[s * apart * pitch + k] = deep ? NAMED(any16)(top[s], threshold) : NAMED(any8)(top[s], threshold);
        }
}

TARGET BLOB_INLINE int NAMED(scan_rows)(const Frame *frame, int y0, int y1, int step, uint8_t *flags, Word *out,
                                        Ahead *ahead, const int deep) {
    const int width = frame->width, threshold = frame->threshold, block = BLOCK_BYTES >> deep;
    const int rows = (y1 - y0 + step - 1) / step;
    int shift = 0; /* block k of row i has flag (i << shift) + k */
    while (block << shift < width) shift++;
    const ptrdiff_t flag_count = (ptrdiff_t)rows << shift;
    const ptrdiff_t stride = frame->stride;
    const uint8_t *const pixels = frame->pixels;
    uint64_t bits;
    Word *next = out;
    memset(flags, 0, flag_count + 64);
    if (width < block) memset(flags, 1, rows);
    else NAMED(flag_blocks)(frame, pixels + y0 * stride, rows, step, flags, (ptrdiff_t)1 << shift, deep);
    for (ptrdiff_t first = 0; first < flag_count; first += 64)
        for (uint64_t lit = NAMED(lit8)(flags + first, 0); lit; lit &= lit - 1) {
            const ptrdiff_t flag = first + __builtin_ctzll(lit);
            const int x = block * (flag & ((1 << shift) - 1)), y = y0 + step * (flag >> shift);
            const uint8_t *row = pixels + y * stride;
            fetch_ahead(ahead, 2);
            if (x + block <= width) {
                uint64_t words[BLOCK_BYTES / 64];
                for (int k = 0; k < block / 64; k++) words[k] = NAMED(lit)(row, x + 64 * k, threshold, deep);
                for (int k = 0; k < block / 64; k++) KEEP(words[k], x + 64 * k);
            } else {
                for (int at = x; at < width; at += 64) KEEP(NAMED(word_in)(row, at, width, threshold, deep), at);
            }
        }
    return next - out;
}

/* Lists the lit words of every step'th row from y0 to y1, in reading order. `out` needs one word to spare, and `flags`
 * a byte for each of those rows' words, or for each row if that is more, and 64 to spare. */
TARGET static int NAMED(scan)(const Frame *frame, int y0, int y1, int step, uint8_t *flags, Word *out, Ahead *ahead) {
    if (frame->deep) return NAMED(scan_rows)(frame, y0, y1, step, flags, out, ahead, 1);
    return NAMED(scan_rows)(frame, y0, y1, step, flags, out, ahead, 0);
}

TARGET BLOB_INLINE Floats NAMED(count_from)(int first) {
    static const float steps[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    Floats lanes;
    memcpy(&lanes, steps, sizeof lanes);
    return lanes + (float)first;
}

/* The bell k, and its first and second derivatives by its own place, over 8. */
TARGET BLOB_INLINE void NAMED(bell)(Floats u, Floats *k, Floats *slope, Floats *curve) {
    Floats uu = u * u, q = NAMED(larger)(1.0f - uu, (Floats){0}), qq = q * q;
    *k = qq * qq, *slope = qq * (q * u), *curve = qq * (7.0f * uu - 1.0f);
}

/* Adds four lanes at a time, so that paths of any width round alike. */
TARGET BLOB_INLINE void NAMED(gather)(Floats4 *total, Floats lanes) {
    union { Floats all; Floats4 part[LANES / 4]; } split = {lanes};
    for (int i = 0; i < LANES / 4; i++) *total += split.part[i];
}

#define BAND 32 /* rows whose weights are worked out together */

TARGET BLOB_INLINE void NAMED(weigh_box)(const Frame *frame, const Box *box, const Bell *bell, Sums *sums,
                                         const int deep) {
    const Floats zero = {0}, level = zero + bell->level, threshold = zero + (float)frame->threshold;
    Floats4 light = {0}, u = {0}, v = {0}, uu = {0}, uv = {0}, vv = {0};
    Floats peak = zero;
    Ints lit = {0};
    for (int y = box->y0; y < box->y1; y += BAND) {
        const int rows = box->y1 - y < BAND ? box->y1 - y : BAND;
        union { Floats lanes[BAND / LANES]; float of[BAND]; } k_row, slope_row, curve_row;
        for (int i = 0; i * LANES < rows; i++)
            NAMED(bell)((NAMED(count_from)(y + i * LANES - bell->origin_y) - bell->y) * bell->scale_y,
                        &k_row.lanes[i], &slope_row.lanes[i], &curve_row.lanes[i]);
        for (int x = box->x0; x < box->x1; x += LANES) {
            const uint8_t *p = frame->pixels + y * frame->stride + ((ptrdiff_t)x << deep);
            ptrdiff_t stride = frame->stride;
            uint8_t spare[BAND][2 * LANES];
            if (__builtin_expect(x + LANES > frame->width, 0)) { /* a whole vector would run past the row */
                memset(spare, 0, sizeof spare);
                for (int i = 0; i < rows; i++) memcpy(spare[i], p + i * stride, (size_t)(frame->width - x) << deep);
                p = spare[0], stride = sizeof spare[0];
            }
            Floats by_k = zero, by_slope = zero, by_curve = zero, top = zero, k, slope, curve;
            Ints over = {0};
            for (int i = 0; i < rows; i++, p += stride) {
                Floats value = deep ? NAMED(load16)(p) : NAMED(load8)(p), excess = NAMED(larger)(value, level) - level;
                by_k += excess * k_row.of[i], by_slope += excess * slope_row.of[i];
                by_curve += excess * curve_row.of[i];
                top = NAMED(larger)(top, value), over -= value > threshold;
            }
            Floats column = NAMED(count_from)(x - bell->origin_x);
            Ints inside = column < (float)(box->x1 - bell->origin_x);
            lit += over & inside, peak = NAMED(larger)(peak, (Floats)((Ints)top & inside));
            NAMED(bell)((column - bell->x) * bell->scale_x, &k, &slope, &curve);
            k = (Floats)((Ints)k & inside), slope = (Floats)((Ints)slope & inside);
            curve = (Floats)((Ints)curve & inside);
            NAMED(gather)(&light, by_k * k), NAMED(gather)(&u, by_k * slope), NAMED(gather)(&v, by_slope * k);
            NAMED(gather)(&uu, by_k * curve), NAMED(gather)(&uv, by_slope * slope), NAMED(gather)(&vv, by_curve * k);
        }
    }
#define TOTAL(lanes) ((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]))
    sums->light += TOTAL(light), sums->u += TOTAL(u), sums->v += TOTAL(v);
    sums->uu += TOTAL(uu), sums->uv += 8 * TOTAL(uv), sums->vv += TOTAL(vv);
    int count = 0, top = sums->peak;
    Ints peaks = __builtin_convertvector(peak, Ints);
    for (int i = 0; i < LANES; i++) count += lit[i], top = peaks[i] > top ? peaks[i] : top;
    sums->lit += count, sums->peak = top;
}

/* Adds the pixels of a box to the sums. */
TARGET static void NAMED(weigh)(const Frame *frame, const Box *box, const Bell *bell, Sums *sums) {
    if (frame->deep) NAMED(weigh_box)(frame, box, bell, sums, 1);
    else NAMED(weigh_box)(frame, box, bell, sums, 0);
}

#include "simd_background.h"

#undef Floats
#undef Ints
#undef KEEP
#undef BAND
#undef TOTAL
#undef NAMED
#undef TARGET
#undef LANES
