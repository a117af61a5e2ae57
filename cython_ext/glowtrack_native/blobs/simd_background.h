/* The loops of background.pxd, as a part of simd_loops.h. Those on whole numbers are left to the compiler. */
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define EACH(i) _Pragma("GCC unroll 1") for (int i = 0; i < LINE; i++) /* unrolled, it would not be vectorised */

#define POOLING(bits) \
    typedef uint##bits##_t NAMED(Pixel##bits) __attribute__((aligned(1), may_alias)); \
    TARGET BLOB_INLINE void NAMED(raise##bits)(NAMED(Pixel##bits) *restrict top, const uint8_t *row, int count) { \
        const NAMED(Pixel##bits) *restrict pixels = (const void *)row; \
        for (int x = 0; x < count; x++) top[x] = GREATER(top[x], pixels[x]); \
    } \
    TARGET BLOB_INLINE void NAMED(gather##bits)(const NAMED(Pixel##bits) *top, uint16_t *restrict cells, int count) { \
        for (int i = 0; i < count; i++, top += CELL_PX) { \
            uint##bits##_t left = GREATER(top[0], top[1]), right = GREATER(top[2], top[3]); \
            cells[i] = GREATER(left, right); \
        } \
    }
POOLING(8)
POOLING(16)

TARGET BLOB_INLINE void NAMED(pool_rows)(const Frame *frame, const Map *map, const int deep) {
    const int bytes = frame->width << deep, room = (bytes + 127) & ~63, band = (map->rows + STREAMS - 1) / STREAMS;
    uint8_t *const tops = (uint8_t *)map->spare;
    for (int i = 0; i < band; i++) {
        memset(tops, 0, (size_t)STREAMS * room);
        for (int y = CELL_PX * i; y < CELL_PX * (i + 1); y++) {
            const uint8_t *row[STREAMS];
            for (int s = 0; s < STREAMS; s++)
                row[s] = frame->pixels + LESSER(y + CELL_PX * s * band, frame->height - 1) * frame->stride;
#define RAISE(count) \
    for (int s = 0; s < STREAMS; s++) \
        deep ? NAMED(raise16)((void *)(tops + s * room + x), row[s] + x, (count) / 2) \
             : NAMED(raise8)(tops + s * room + x, row[s] + x, count)
            int x = 0;
            for (; x + 128 <= bytes; x += 128) RAISE(128);
            RAISE(bytes - x);
        }
        for (int s = 0; s < STREAMS && i + s * band < map->rows; s++) {
            uint16_t *cells = map->cells + (i + s * band) * map->stride;
            if (deep) NAMED(gather16)((void *)(tops + s * room), cells, map->columns);
            else NAMED(gather8)(tops + s * room, cells, map->columns);
        }
    }
}

/* Gives each cell its brightest pixel. */
TARGET static void NAMED(pool)(const Frame *frame, const Map *map) {
    if (frame->deep) NAMED(pool_rows)(frame, map, 1);
    else NAMED(pool_rows)(frame, map, 0);
}

/* The least or the greatest of four cells, `step` apart, from each cell on. */
TARGET BLOB_INLINE void NAMED(sweep)(const uint16_t *restrict in, uint16_t *restrict out, ptrdiff_t count,
                                     const int step, const int greatest) {
    for (ptrdiff_t i = 0; i < count; i++) {
        uint16_t a = in[i], b = in[i + step], c = in[i + 2 * step], d = in[i + 3 * step];
        uint16_t near = greatest ? GREATER(a, b) : LESSER(a, b), far = greatest ? GREATER(c, d) : LESSER(c, d);
        out[i] = greatest ? GREATER(near, far) : LESSER(near, far);
    }
}

/* Raises the ground of LINE cells side by side to the highest upright line that fits through each. */
TARGET BLOB_INLINE void NAMED(open_upright)(const uint16_t *restrict cells, ptrdiff_t stride, uint16_t *restrict ground,
                                            uint16_t *restrict excess) {
    uint16_t above[LINE][LINE], below[LINE];
    memcpy(above[0], cells, sizeof below), memcpy(below, cells, sizeof below);
    for (int k = 1; k < LINE; k++)
        EACH(i) above[k][i] = LESSER(above[k - 1][i], cells[i - k * stride]);
    for (int k = 0; k < LINE; k++)
        EACH(i) {
            below[i] = LESSER(below[i], cells[i + k * stride]);
            uint16_t line = LESSER(below[i], above[LINE - 1 - k][i]);
            ground[i] = GREATER(ground[i], line);
        }
    EACH(i) excess[i] = cells[i] - ground[i];
}

TARGET BLOB_INLINE int NAMED(excess)(const uint16_t *restrict cells, const uint16_t *restrict ground,
                                     uint16_t *restrict excess, ptrdiff_t count) {
    uint16_t most = 0;
    _Pragma("GCC unroll 1") for (ptrdiff_t i = 0; i < count; i++)
        excess[i] = cells[i] - ground[i], most = GREATER(most, excess[i]);
    return most;
}

/* Fills in the ground and the excess. Upright lines are tried only about the cells that stand out from level ones. */
TARGET static void NAMED(open)(const Map *map) {
    const ptrdiff_t stride = map->stride, count = (map->columns + LINE - 1) / LINE * LINE;
    uint16_t *a = map->spare, *b = a + count + 3 * LINE;
    for (int y = 0; y < map->rows; y++) {
        uint16_t *cells = map->cells + y * stride, *ground = map->ground + y * stride, *excess = map->excess + y * stride;
        NAMED(sweep)(cells - (LINE - 1), a, count + 2 * LINE, 1, 0), NAMED(sweep)(a, b, count + LINE, 4, 0);
        NAMED(sweep)(b, a, count + LINE, 1, 1), NAMED(sweep)(a, ground, count, 4, 1);
        if (NAMED(excess)(cells, ground, excess, count) > map->prominent)
            for (int x = 0; x < count; x += LINE)
                if (NAMED(excess)(cells + x, ground + x, excess + x, LINE) > map->prominent)
                    NAMED(open_upright)(cells + x, stride, ground + x, excess + x);
    }
}

/* Writes a box's pixels less their background. Its width is a multiple of 8, and may overhang the frame. */
TARGET static void NAMED(level)(const Frame *frame, const Box *box, const Rim *rim, uint16_t *out,
                                ptrdiff_t out_stride) {
    typedef uint16_t Shorts __attribute__((vector_size(2 * LANES)));
    const int deep = frame->deep, rows = box->y1 - box->y0;
    const ptrdiff_t stride = frame->stride;
    const float *left = rim->left, *across = rim->across;
    for (int x = box->x0; x < box->x1 && x < frame->width; x += LANES) {
        const int inside = frame->width - x;
        const uint8_t *p = frame->pixels + box->y0 * stride + ((ptrdiff_t)x << deep);
        uint16_t *q = out + box->y0 * out_stride + x;
        Floats top, down, column = NAMED(count_from)(x - box->x0);
        memcpy(&top, rim->top + (x - box->x0), sizeof top), memcpy(&down, rim->down + (x - box->x0), sizeof down);
        for (int j = 0; j < rows; j++) {
            const uint8_t *from = p + j * stride;
            uint8_t spare[2 * LANES];
            if (__builtin_expect(inside < LANES, 0))
                from = memcpy(memset(spare, 0, sizeof spare), from, (size_t)inside << deep);
            Floats ground = NAMED(larger)((left[j] + column * across[j]) + (top + down * (float)j), (Floats){0});
            Floats value = deep ? NAMED(load16)(from) : NAMED(load8)(from);
            Ints whole = __builtin_convertvector(NAMED(larger)(value - ground, (Floats){0}) + 0.5f, Ints);
            Shorts levelled = __builtin_convertvector(whole, Shorts);
            memcpy(q + j * out_stride, &levelled, sizeof levelled);
        }
    }
}

#undef GREATER
#undef LESSER
#undef EACH
#undef POOLING
#undef RAISE
