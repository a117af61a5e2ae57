"""The blob kernel: one pass over a frame lists its lit pixels, and only their surroundings are read again."""

import numpy as np

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy

from .background cimport Background, draw_margins, level_frame, unevenness
from .centres cimport (
    Blob, Scene, Shape, Weighing, begin_weighing, find_centre, fit_circles, runs_into_mask, shape_of, weigh,
)
from .groups cimport MAX_REACH, NO_ROW, Group, Lane, Run, is_hidden, lane_count
from .search cimport Search, begin_search, group_runs, keep_words, read_every, read_marks, scan_strip, settled_runs
from .simd cimport CELL_PX, LINE, MAX_PATHS, STREAMS, STRIP_ROWS, Box, Frame, Map, Path, Word, fetch_ahead, usable_paths
from .splitting cimport CLUSTERED, MAX_PARTS, MERGED, PARTED, WHOLE, Parting, Verdict, describe_parts, may_touch, part
from .uncertainty cimport (
    TIP_AREA, TIP_RATIO, Light, light_of, looks_plain, noise_variance, pixel_noise, settle, widen, widen_by_shape,
    widen_tip, widest_of,
)


cpdef enum:
    MAX_BLOBS = 1024
    MAX_JOIN_PX = MAX_REACH - 1
    MAX_MIN_SIZE_PX = 64

cdef enum:
    FLOODED = -1
    BLOB_BYTES = 32  # the first of a QUALITY_BLOB's
    PARTING_BUDGET = 8000000  # enough for some 200 pairs of any size

cdef struct Spot:  # a group that may count
    const Group* group
    Shape shape
    Weighing weighing

cdef list fields = [("x", "f8"), ("y", "f8"), ("area", "i4"), ("peak", "i4"), ("elongation", "f4"), ("cut", "?")]
BLOB = np.dtype(fields, align=True)
QUALITY_BLOB = np.dtype([*fields, ("split", "?"), ("cov_xx", "f4"), ("cov_xy", "f4"), ("cov_yy", "f4")], align=True)
PIXEL_TYPES = (np.dtype(np.uint8), np.dtype(np.uint16))
cdef object empty = np.empty, ndarray = np.ndarray
cdef tuple pixel_types = PIXEL_TYPES, blob_types = (BLOB, QUALITY_BLOB)

cdef Path paths[MAX_PATHS]
PATHS = tuple([paths[i].name.decode() for i in range(usable_paths(paths))])


cdef void* address(array) except? NULL:
    return <void*><size_t>array.__array_interface__["data"][0]


cdef object packed_bits(masked):
    """Whole words for each row."""
    packed = np.zeros((masked.shape[0], (masked.shape[1] + 63) // 64 * 8), np.uint8)
    packed[:, :(masked.shape[1] + 7) // 8] = np.packbits(masked, axis=1, bitorder="little")
    return packed.view("<u8").astype(np.uint64, copy=False)


@cython.final
cdef class Scanner:
    """The memory for frames of one size, and the limits on their blobs. Threads take turns at it."""

    cdef Scene scene
    cdef Search search
    cdef Background background
    cdef Parting parting
    cdef Blob* blobs
    cdef int reach, min_size, row_step
    cdef int64_t min_area, max_area
    cdef double max_elongation, min_fill
    cdef Spot* spots
    cdef int spot_count
    cdef double widest_px  # of this frame's groups; 0 until a blob asks
    cdef bint local, splits
    cdef list memory
    cdef tuple found  # the same memory as each of blob_types
    cdef object hidden
    cdef readonly object masks
    cdef cython.pymutex lock
    cdef readonly bint flooded

    def __cinit__(
        self, int height, int width, str path, int64_t min_area, int64_t max_area, double max_elongation,
        double min_fill, int join_px, int min_size_px, bint split, bint local,
    ):
        cdef int64_t pixels = <int64_t>width * height
        if height < 0 or width < 0 or pixels >= 1 << 30 or not 0 <= join_px <= MAX_JOIN_PX:
            raise ValueError("the frame's size or join_px is out of range")
        self.scene.frame.width, self.scene.frame.height, self.scene.path = width, height, paths[PATHS.index(path)]
        self.min_area, self.max_area, self.max_elongation, self.min_fill = min_area, max_area, max_elongation, min_fill
        self.reach, self.min_size, self.splits, self.local = join_px + 1, min_size_px, split, local and pixels > 0
        # A blob in h rows is at least area / h² times as long as wide.
        self.row_step = min(max(min_size_px, int(np.ceil(sqrt(min_area / max_elongation))), 1), MAX_MIN_SIZE_PX)
        self.scene.hidden.words_in_row, self.memory = (width + 63) // 64, []
        self.prepare_search(height, width)
        if self.local:
            self.prepare_background(height, width)
        found = np.zeros(MAX_BLOBS + MAX_PARTS, QUALITY_BLOB)
        self.found, self.blobs = (np.ndarray(MAX_BLOBS, BLOB, found), found), <Blob*>address(found)

    cdef void* reserve(self, int64_t count, size_t size) except? NULL:
        """Zeros that start a cache line."""
        self.memory.append(np.zeros(count * size + 64, np.uint8))
        return <void*>((<size_t>address(self.memory[len(self.memory) - 1]) + 63) // 64 * 64)

    cdef int prepare_search(self, int height, int width) except -1:
        cdef Search* search = &self.search
        cdef int64_t pixels = <int64_t>width * height, words_in_row = self.scene.hidden.words_in_row
        search.max_runs, search.max_groups = min(max(pixels // 16, 256), 65536), min(max(pixels // 128, 64), 4096)
        search.max_lit, search.strip_words = pixels // 2, STRIP_ROWS * words_in_row
        search.words = <Word*>self.reserve(search.strip_words + 1, sizeof(Word))
        search.flags = <uint8_t*>self.reserve(max(search.strip_words, STRIP_ROWS) + 64, 1)
        search.runs = self.scene.runs = <Run*>self.reserve(search.max_runs + 34, sizeof(Run)) + 1  # a word's worth more
        (search.runs - 1).y = NO_ROW
        search.lanes = <Lane*>self.reserve(lane_count(width), sizeof(Lane))
        search.groups = <Group*>self.reserve(search.max_groups, sizeof(Group))
        self.spots = <Spot*>self.reserve(search.max_groups, sizeof(Spot))
        while 1 << search.shift < words_in_row:
            search.shift += 1
        search.bitmap_size, search.max_waiting = (<int64_t>height << search.shift) // 64 + 1, 4096
        search.read = <uint64_t*>self.reserve(search.bitmap_size, sizeof(uint64_t))
        search.marked = <uint64_t*>self.reserve(search.bitmap_size, sizeof(uint64_t))
        search.waiting = <ptrdiff_t*>self.reserve(search.max_waiting, sizeof(ptrdiff_t))
        return 0

    cdef int prepare_background(self, int height, int width) except -1:
        cdef Background* b = &self.background
        cdef int64_t side = max(width, height) + 32
        cdef Map* map = &b.map
        map.columns, map.rows = (width + CELL_PX - 1) // CELL_PX, (height + CELL_PX - 1) // CELL_PX
        map.stride, b.hidden.words_in_row = (map.columns // LINE + 3) * LINE, (map.columns + 63) // 64
        map.cells = <uint16_t*>self.reserve(map.stride * (map.rows + 2 * LINE + 1), 2) + LINE * (map.stride + 1)
        map.ground = <uint16_t*>self.reserve(map.stride * map.rows, 2)
        map.excess = <uint16_t*>self.reserve(map.stride * map.rows, 2)
        map.spare = <uint16_t*>self.reserve(STREAMS * (width + 16 * LINE), 2)
        b.levelled_stride, b.max_boxes = (width // 32 + 2) * 32, self.search.max_groups
        b.levelled = <uint16_t*>self.reserve(<int64_t>height * b.levelled_stride, 2)
        b.boxes = <Box*>self.reserve(b.max_boxes, sizeof(Box))
        b.samples = <float*>self.reserve(5 * side, sizeof(float))
        b.rim.left, b.rim.across = b.samples + side + 1, b.samples + 2 * side + 1
        b.rim.top, b.rim.down = b.samples + 3 * side + 1, b.samples + 4 * side + 1
        draw_margins(map)
        return 0

    def hide(self, masked, masks):
        """Takes a boolean image of the pixels to ignore, and the object that it was drawn from."""
        cdef int width = self.scene.frame.width, height = self.scene.frame.height
        if masked.shape != (height, width):
            raise ValueError("the mask has another size")
        cdef int64_t count = np.count_nonzero(masked)
        hidden = None
        if count:
            whole = np.pad(masked, [(0, -side % CELL_PX) for side in masked.shape], "edge")
            cells = whole.reshape(-1, CELL_PX, whole.shape[1] // CELL_PX, CELL_PX).all(axis=1).all(axis=2)
            hidden = packed_bits(masked), packed_bits(cells)
        with self.lock:
            self.hidden, self.masks, self.search.max_lit = hidden, masks, (<int64_t>width * height - count) // 2
            self.scene.hidden.bits = <const uint64_t*>address(hidden[0]) if count else NULL
            self.background.hidden.bits = <const uint64_t*>address(hidden[1]) if count else NULL

    def scan(self, frame, uint16_t threshold, masks, bint copy, bint quality):
        """A frame's blobs. None unless it is an array of this size and of PIXEL_TYPES, with contiguous rows, and these
        are the masks that it hides. Those checks are here because in Python they take as long as ten spots."""
        cdef Py_buffer view
        if type(frame) is not ndarray or frame.dtype not in pixel_types:
            return None
        PyObject_GetBuffer(frame, &view, PyBUF_STRIDES)
        try:
            with self.lock:
                if self.fits(&view) and masks is self.masks:
                    return self.result(self.count_in(&view, threshold), copy, quality)
                return None
        finally:
            PyBuffer_Release(&view)

    cdef int count_in(self, const Py_buffer* frame, int threshold) noexcept:
        cdef int count = 0
        self.scene.frame.pixels, self.scene.frame.stride = <const uint8_t*>frame.buf, frame.strides[0]
        self.scene.frame.deep, self.scene.frame.threshold = frame.itemsize == 2, threshold
        if threshold < (1 << 8 * frame.itemsize) - 1:
            with nogil:
                count = self.find()
        self.flooded = count == FLOODED
        return max(count, 0)

    cdef object result(self, int count, bint copy, bint quality):
        cdef Py_buffer view
        cdef char first[BLOB_BYTES]
        cdef int i
        for i in range(0 if quality else count):
            memcpy(first, &self.blobs[i], BLOB_BYTES)
            memcpy(<char*>self.blobs + i * BLOB_BYTES, first, BLOB_BYTES)
        if not copy:
            return self.found[quality][:count]
        result = empty(count, blob_types[quality])  # numpy's own copy goes field by field, as slowly as 20 spots
        PyObject_GetBuffer(result, &view, PyBUF_WRITABLE)
        memcpy(view.buf, self.blobs, view.len)
        PyBuffer_Release(&view)
        return result

    cdef bint fits(self, const Py_buffer* view) noexcept:
        return (
            view.ndim == 2 and view.shape[0] == self.scene.frame.height and view.shape[1] == self.scene.frame.width
            and (view.strides[1] == view.itemsize or view.shape[1] <= 1)
        )

    cdef int find(self) noexcept nogil:
        cdef Frame sensed = self.scene.frame  # a local background puts another in its place
        cdef Spot* spot
        cdef int k, count = 0
        if not self.find_spots():
            return FLOODED
        self.scene.noise, self.parting.budget, self.widest_px = pixel_noise(&sensed), PARTING_BUDGET, 0
        for k in range(self.spot_count):
            spot = &self.spots[k]
            count += self.measure(spot.group, &spot.shape, &spot.weighing, &self.blobs[count])
            if count > MAX_BLOBS:
                return FLOODED
        return count

    cdef bint find_spots(self) noexcept nogil:
        """False for a flood. A strip's spots are weighed while they are in the cache and the next strip is fetched."""
        cdef Search* search = &self.search
        cdef Scene* scene = &self.scene
        cdef int y = 0
        if self.local and not level_frame(&self.background, search, &scene.path, &scene.frame):
            return False
        begin_search(search, &scene.frame)
        self.spot_count = 0
        if self.local:
            if not read_marks(search, &scene.path, &scene.frame, &scene.hidden):
                return False
        elif self.row_step > 1:
            if not read_every(search, &scene.path, &scene.frame, &scene.hidden, self.row_step, self.reach):
                return False
        else:
            while y < scene.frame.height:
                if not keep_words(search, scan_strip(search, &scene.path, &scene.frame, y, 1), &scene.hidden):
                    return False
                y += STRIP_ROWS
                if y < scene.frame.height and not self.add_spots(settled_runs(search, y, self.reach)):
                    return False
        return self.add_spots(search.run_count)

    cdef bint add_spots(self, int run_count) noexcept nogil:
        """Groups and weighs up to this run. The spots take each step together, so that their divisions overlap."""
        cdef Search* search = &self.search
        cdef int i, first_group = search.group_count, first = self.spot_count
        cdef Spot* spot
        if not group_runs(search, run_count, self.reach):
            return False
        for i in range(first_group, search.group_count):
            fetch_ahead(&search.ahead, 2)
            spot = &self.spots[self.spot_count]
            spot.group, spot.shape = &search.groups[i], shape_of(&search.groups[i])
            self.spot_count += self.may_count(spot.group, &spot.shape)
        for i in range(first, self.spot_count):
            begin_weighing(&self.scene.frame, self.spots[i].group, &self.spots[i].shape, &self.spots[i].weighing)
        for i in range(first, self.spot_count):
            fetch_ahead(&search.ahead, 6)
            weigh(&self.scene, self.spots[i].group, &self.spots[i].weighing)
        return True

    cdef inline bint may_count(self, const Group* group, const Shape* shape) noexcept nogil:
        """As one blob, or as several."""
        return (
            group.area >= self.min_area and group.box.y1 - group.box.y0 >= self.min_size
            and <float>shape.elongation <= self.max_elongation
            and group.area <= MAX_PARTS * self.max_area and (self.counts_whole(group, shape) or may_touch(group, shape))
        )

    cdef inline bint counts_whole(self, const Group* group, const Shape* shape) noexcept nogil:
        return group.area <= self.max_area and shape.fill >= self.min_fill

    cdef inline int measure(self, const Group* group, const Shape* shape, Weighing* w, Blob* blob) noexcept nogil:
        """Fills in a group's blobs, and returns how many it has."""
        cdef const Scene* scene = &self.scene
        cdef int width = scene.frame.width, height = scene.frame.height
        cdef Verdict verdict = WHOLE
        cdef Light light
        cdef double variance
        cdef bint cut = (
            group.box.x0 == 0 or group.box.y0 == 0 or group.box.x1 == width or group.box.y1 == height
            or (not w.alone and scene.hidden.bits != NULL and runs_into_mask(scene, group))
        )
        cdef bint suspect = may_touch(group, shape)
        if suspect:
            light = light_of(scene, group, shape)
            verdict = part(scene, group, shape, &light, cut, &self.parting)
            if verdict == PARTED and self.splits:
                return self.keep_parts(group, blob)
        if not self.counts_whole(group, shape):
            return 0
        find_centre(scene, group, w)
        variance = noise_variance(scene, w)
        blob[0] = Blob(w.x, w.y, group.area, <int>w.sums.peak, shape.elongation, cut, False, variance, 0, variance)
        if cut:
            variance = shape.spread_x * shape.spread_y
            if verdict >= MERGED:
                variance = light.major
            elif fit_circles(scene, group, blob):
                variance *= 0.08 ** 2
            widen(blob, variance, variance, 1, 0)
        elif suspect or not looks_plain(shape, w):
            if not suspect:
                light = light_of(scene, group, shape)
            widen_by_shape(scene, group, &light, verdict >= MERGED, self.widest(), blob)
            if verdict == CLUSTERED or (verdict == PARTED and self.parting.count > 2):
                widen(blob, light.minor, light.minor, 1, 0)
        if not cut and group.area <= TIP_AREA and self.widest() ** 2 > TIP_RATIO * group.area:
            widen_tip(self.search.groups, self.search.group_count, group, self.min_area, self.max_area, blob)
        return self.finish(group, blob)

    cdef inline double widest(self) noexcept nogil:
        if not self.widest_px:
            self.widest_px = widest_of(self.search.groups, self.search.group_count, self.max_area)
        return self.widest_px

    cdef int keep_parts(self, const Group* group, Blob* blobs) noexcept nogil:
        cdef int k, count = 0
        describe_parts(&self.scene, group, &self.parting, blobs)
        for k in range(self.parting.count):
            blobs[count] = blobs[k]
            count += self.min_area <= blobs[k].area <= self.max_area and self.finish(group, &blobs[count])
        return count

    cdef inline bint finish(self, const Group* group, Blob* blob) noexcept nogil:
        """Adds what an uneven background may have moved it by. False if its centre is masked, or too far outside."""
        cdef const Scene* scene = &self.scene
        cdef double variance
        if not (-2 <= blob.x <= scene.frame.width + 1 and -2 <= blob.y <= scene.frame.height + 1):
            return False
        if self.local:
            variance = max(unevenness(&self.background, &group.box) - 3 * scene.noise, 0.0) / max(blob.peak, 1)
            variance = 0.003 * blob.area * variance * variance
            widen(blob, variance, variance, 1, 0)
        settle(blob)
        return scene.hidden.bits == NULL or not is_hidden(
            &scene.hidden, min(max(<int>(blob.x + 0.5), 0), scene.frame.width - 1),
            min(max(<int>(blob.y + 0.5), 0), scene.frame.height - 1),
        )
