"""Takes the background from around each spot. Nothing is remembered, so it follows any change of the light.

A map holds the brightest pixel of each cell. The ground is its morphological opening by level and upright lines of
LINE cells. Slopes, edges, corners and stripes remain in that, and spots do not. Around each cluster of cells that stand
out, a Coons patch spans the rim of a box, and the box's pixels less that patch go into a frame that is otherwise black.
"""

from libc.stdint cimport int64_t, uint8_t, uint16_t
from libc.string cimport memset

from .groups cimport Group, Hidden, Run, is_hidden
from .search cimport Search, begin_search, clear_marks, group_runs, mark_box, read_rows
from .simd cimport CELL_PX, Box, Frame, Map, Path, Rim, pixel


cdef enum:
    OVERHANG = 11  # cells of a line that may lie outside the frame: a lamp lights a corner, but a small spot may too

cdef struct Background:
    Map map
    Hidden hidden  # the cells that are masked whole
    Rim rim
    float* samples
    uint16_t* levelled
    ptrdiff_t levelled_stride
    Box* boxes  # what has been written there
    int box_count, max_boxes
    int64_t budget  # pixels that may yet be levelled


cdef inline void draw_margins(const Map* map) noexcept nogil:
    cdef int y
    for y in range(-OVERHANG, map.rows + OVERHANG):
        memset(map.cells + y * map.stride - OVERHANG, 255, (map.columns + 2 * OVERHANG) * sizeof(uint16_t))


cdef inline int rim_pixel(const Background* b, const Frame* frame, int x, int y) noexcept nogil:
    """The ground stands in for a pixel of another spot."""
    cdef ptrdiff_t cell = (y >> 2) * b.map.stride + (x >> 2)
    cdef int value = pixel(frame, x, y), ground = b.map.ground[cell]
    return ground if b.map.excess[cell] > b.map.prominent else value


cdef inline void read_side(
    const Background* b, const Frame* frame, bint across, int start, int count, int at, float* out
) noexcept nogil:
    """The smoothed pixels along row or column `at`, from `start - 1` to `start + count`."""
    cdef float* s = b.samples
    cdef int i, last = (frame.width if across else frame.height) - 1
    at = min(max(at, 0), (frame.height if across else frame.width) - 1)
    if across:
        for i in range(count + 6):
            s[i] = rim_pixel(b, frame, min(max(start - 3 + i, 0), last), at)
    else:
        for i in range(count + 6):
            s[i] = rim_pixel(b, frame, at, min(max(start - 3 + i, 0), last))
    for i in range(count + 2):
        out[i] = (s[i] + s[i + 4] + <float>2 * (s[i + 1] + s[i + 2] + s[i + 3])) * <float>0.125


cdef inline void span_rim(Background* b, const Frame* frame, const Box* box) noexcept nogil:
    """The top and bottom give what varies along x. The sides add what those leave at the box's two ends."""
    cdef int i, width = box.x1 - box.x0, height = box.y1 - box.y0
    cdef float each_x = <float>1 / (width + 1), each_y = <float>1 / (height + 1), right
    cdef Rim* rim = &b.rim
    read_side(b, frame, True, box.x0, width, box.y0 - 1, rim.top - 1)
    read_side(b, frame, True, box.x0, width, box.y1, rim.down - 1)
    read_side(b, frame, False, box.y0, height, box.x0 - 1, rim.left - 1)
    read_side(b, frame, False, box.y0, height, box.x1, rim.across - 1)
    for i in range(-1, width + 1):
        rim.down[i] = (rim.down[i] - rim.top[i]) * each_y
        rim.top[i] += rim.down[i]
    cdef float first = (rim.top - 1)[0], first_step = (rim.down - 1)[0]
    cdef float last = rim.top[width], last_step = rim.down[width]
    for i in range(height):
        rim.left[i] -= first + i * first_step
        right = rim.across[i] - (last + i * last_step)
        rim.across[i] = (right - rim.left[i]) * each_x
        rim.left[i] += rim.across[i]


cdef inline bint level_cells(
    Background* b, Search* search, const Path* path, const Frame* frame, Box cells
) noexcept nogil:
    """Levels these cells and one more all round. False once the frame has had its share of work."""
    cdef Box box = Box(
        CELL_PX * max(cells.x0 - 1, 0), CELL_PX * (cells.x1 + 1),
        CELL_PX * max(cells.y0 - 1, 0), min(CELL_PX * (cells.y1 + 1), frame.height),
    )
    box.x1 += (box.x1 - box.x0) % 8
    b.budget -= <int64_t>(box.x1 - box.x0 + 8) * (box.y1 - box.y0 + 8)
    if b.budget < 0 or b.box_count == b.max_boxes:
        return False
    span_rim(b, frame, &box)
    path.level(frame, &box, &b.rim, b.levelled, b.levelled_stride)
    box.x1 = min(box.x1, frame.width)
    mark_box(search, &box)
    b.boxes[b.box_count] = box
    b.box_count += 1
    return True


cdef inline bint is_blinded(const Background* b, const Frame* frame) noexcept nogil:
    """Whether most of the unmasked ground is so near white that no spot could stand out from it."""
    cdef int x, y, votes = 0, white = 65535 if frame.deep else 255
    for y in range((b.map.rows + 7) // 8):
        for x in range((b.map.columns + 7) // 8):
            if not is_hidden(&b.hidden, 8 * x, 8 * y):
                votes += 1 if b.map.ground[8 * (y * b.map.stride + x)] + frame.threshold >= white else -1
    return votes > 0


cdef inline bint level_frame(Background* b, Search* search, const Path* path, Frame* frame) noexcept nogil:
    """Puts the levelled frame in this one's place, and marks its words that may be lit. False for a flood."""
    cdef int i, y
    cdef const Box* box
    cdef const Run* run
    cdef const Group* group
    for i in range(b.box_count):
        box = &b.boxes[i]
        for y in range(box.y0, box.y1):
            memset(b.levelled + y * b.levelled_stride + box.x0, 0, (box.x1 - box.x0) * sizeof(uint16_t))
    b.box_count, b.budget = 0, <int64_t>frame.width * frame.height + 65536
    b.map.prominent = frame.threshold // 2
    path.pool(frame, &b.map)
    path.open(&b.map)
    cdef Frame excess = Frame(
        <const uint8_t*>b.map.excess, 2 * b.map.stride, b.map.columns, b.map.rows, True, b.map.prominent
    )
    begin_search(search, &excess)
    if not (read_rows(search, path, &excess, &b.hidden) and group_runs(search, search.run_count, 2)):
        return False
    if is_blinded(b, frame):
        return False
    clear_marks(search)
    for i in range(search.group_count):
        group = &search.groups[i]
        if <int64_t>(group.box.x1 - group.box.x0) * (group.box.y1 - group.box.y0) <= 64 + 3 * <int64_t>group.area:
            if not level_cells(b, search, path, frame, group.box):
                return False
            continue
        y = group.last_run  # one patch cannot follow the background all over a sprawling group's box
        while y >= 0:
            run = &search.runs[y]
            if not level_cells(b, search, path, frame, Box(run.x0, run.x1, run.y, run.y + 1)):
                return False
            y = run.previous
    frame.pixels, frame.stride, frame.deep = <const uint8_t*>b.levelled, 2 * b.levelled_stride, True
    return True


cdef inline int unevenness(const Background* b, const Box* box) noexcept nogil:
    """How much the ground differs between the corners around a box of pixels."""
    cdef const uint16_t* top = b.map.ground + max(box.y0 // CELL_PX - 1, 0) * b.map.stride
    cdef const uint16_t* bottom = b.map.ground + min(box.y1 // CELL_PX + 1, b.map.rows - 1) * b.map.stride
    cdef int x0 = max(box.x0 // CELL_PX - 1, 0), x1 = min(box.x1 // CELL_PX + 1, b.map.columns - 1)
    return max(top[x0], top[x1], bottom[x0], bottom[x1]) - min(top[x0], top[x1], bottom[x0], bottom[x1])
