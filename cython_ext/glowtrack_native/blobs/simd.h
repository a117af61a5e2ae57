/* The blob kernel's loops over pixels, once for each instruction set, and the choice between them.
 *
 * Each set defines a few primitives and then includes simd_loops.h, which builds the loops from them:
 *   top8, top16    a `Top`, which starts as zeros, with the brightest of LINE_BYTES more pixels
 *   any8, any16    whether a `Top` is above the threshold
 *   lit8, lit16    one bit for each of 64 pixels, set where it is above the threshold
 *   load8, load16  LANES pixels as floats
 *   larger         the lane-wise maximum
 */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LINE_BYTES 64 /* of the cache */
#define BLOCK_BYTES 256
#define STREAMS 4 /* parts of a frame that are read side by side, since a processor fetches only so far ahead in each */
#ifdef __x86_64__
#define SCAN_STREAMS 8
#else
#define SCAN_STREAMS STREAMS
#endif
#define STRIP_ROWS 160 /* scanned at a time, so that a flood is noticed early and lit blocks are still in the cache */
#define CELL_PX 4 /* the side of a cell of the background's map */
#define LINE 16 /* cells in a line that counts as background */
#define BLOB_INLINE static inline __attribute__((always_inline))

typedef struct {
    const uint8_t *pixels;
    ptrdiff_t stride; /* in bytes */
    int width, height, deep /* 16 bits a pixel */, threshold /* less than white */;
} Frame;

/* 64 pixels of row y, from column x on, of which some are lit. */
typedef struct { uint64_t bits; int x, y; } Word;

/* The lines that the next strip's streams will read first. */
typedef struct { uintptr_t next; ptrdiff_t apart, step, bytes_left; } Ahead;

/* Columns x0 to x1 and rows y0 to y1, without the ends. */
typedef struct { int x0, x1, y0, y1; } Box;

/* The mask k(u) k(v), with k(u) = (1 - u^2)^4 and u = (column - origin_x - x) * scale_x, on what exceeds `level`. */
typedef struct { int origin_x, origin_y; float x, y, scale_x, scale_y, level; } Bell;

/* The masked light, and its derivatives by the mask's place (u, v), over 8. Then the lit pixels and the brightest. */
typedef struct { float light, u, v, uu, uv, vv, lit, peak; } Sums;

/* A frame in cells. `cells` has a margin of LINE all round, and each row of the others has room for LINE more. */
typedef struct {
    int columns, rows;
    ptrdiff_t stride;
    uint16_t *cells, *ground, *excess;
    uint16_t *spare; /* for STREAMS rows of pixels, each with 16 LINE more */
    int prominent; /* the excess above which a cell stands out */
} Map;

/* The background at column i and row j of a box is left[j] + i across[j] + top[i] + j down[i]. */
typedef struct { float *left, *across, *top, *down; } Rim;

typedef struct {
    const char *name;
    int (*scan)(const Frame *, int y0, int y1, int step, uint8_t *flags, Word *out, Ahead *);
    uint64_t (*word)(const Frame *, int x, int y);
    void (*weigh)(const Frame *, const Box *, const Bell *, Sums *add_to);
    void (*pool)(const Frame *, const Map *);
    void (*open)(const Map *);
    void (*level)(const Frame *, const Box *, const Rim *, uint16_t *out, ptrdiff_t out_stride);
} Path;
#define PATH(name) (Path){#name, scan_##name, word_##name, weigh_##name, pool_##name, open_##name, level_##name}

typedef float Floats4 __attribute__((vector_size(16)));
typedef int32_t Ints4 __attribute__((vector_size(16)));

BLOB_INLINE int pixel_in(const uint8_t *row, ptrdiff_t x, int deep) {
    uint16_t value;
    if (!deep) return row[x];
    memcpy(&value, row + 2 * x, 2);
    return value;
}

BLOB_INLINE Ahead strip_ahead(const Frame *frame, int y) {
    const int rows = (frame->height - y < STRIP_ROWS ? frame->height - y : STRIP_ROWS) / SCAN_STREAMS;
    const ptrdiff_t apart = rows * frame->stride;
    return (Ahead){(uintptr_t)frame->pixels + y * frame->stride, apart, apart, 2 * apart};
}

/* Keeps the memory busy while a strip's spots are worked on. A turn asks for a line of every other stream, which takes
 * some 10 ns to come. A prefetch cannot fault. */
BLOB_INLINE void fetch_ahead(Ahead *ahead, int turns) {
    if (ahead->bytes_left <= 0) return;
    for (int i = 0; i < turns; i++) {
        for (int s = 0; s < SCAN_STREAMS; s += 2) __builtin_prefetch((const void *)(ahead->next + s * ahead->apart));
        ahead->next += ahead->step, ahead->step = LINE_BYTES - ahead->step;
    }
    ahead->bytes_left -= turns * LINE_BYTES;
}

BLOB_INLINE uint64_t lit_one_by_one(const uint8_t *p, int count, int threshold, int deep) {
    uint64_t bits = 0;
    for (int i = 0; i < count; i++) bits |= (uint64_t)(pixel_in(p, i, deep) > threshold) << i;
    return bits;
}

/* Portable C. */
#define NAMED(name) name##_portable
#define TARGET
#define LANES 4
typedef int Top_portable;
BLOB_INLINE int top8_portable(int so_far, const uint8_t *p) {
    uint8_t top = so_far;
    for (int i = 0; i < LINE_BYTES; i++) top = p[i] > top ? p[i] : top;
    return top;
}
BLOB_INLINE int top16_portable(int so_far, const uint8_t *p) {
    uint16_t top = so_far;
    for (int i = 0; i < LINE_BYTES / 2; i++) top = (uint16_t)pixel_in(p, i, 1) > top ? pixel_in(p, i, 1) : top;
    return top;
}
BLOB_INLINE int any8_portable(int top, int threshold) { return top > threshold; }
BLOB_INLINE int any16_portable(int top, int threshold) { return top > threshold; }
BLOB_INLINE uint64_t lit8_portable(const uint8_t *p, int threshold) {
    return top8_portable(0, p) > threshold ? lit_one_by_one(p, 64, threshold, 0) : 0;
}
BLOB_INLINE uint64_t lit16_portable(const uint8_t *p, int threshold) { return lit_one_by_one(p, 64, threshold, 1); }
BLOB_INLINE Floats4 load8_portable(const uint8_t *p) { return (Floats4){p[0], p[1], p[2], p[3]}; }
BLOB_INLINE Floats4 load16_portable(const uint8_t *p) {
    return (Floats4){pixel_in(p, 0, 1), pixel_in(p, 1, 1), pixel_in(p, 2, 1), pixel_in(p, 3, 1)};
}
BLOB_INLINE Floats4 larger_portable(Floats4 a, Floats4 b) {
    Ints4 first = a > b;
    return (Floats4)(((Ints4)a & first) | ((Ints4)b & ~first));
}
#include "simd_loops.h"

#if defined(__x86_64__)
#include "simd_x86.h"
#elif defined(__aarch64__) || (defined(__arm__) && defined(__ARM_PCS_VFP) && defined(__linux__))
#include "simd_neon.h"
#else
static int vector_paths(Path *out) { return 0; }
#endif

#define MAX_PATHS 3

/* The paths that this processor can run, fastest first. */
static int usable_paths(Path *out) {
    int count = vector_paths(out);
    out[count] = PATH(portable);
    return count + 1;
}
