"""What the cameras saw at one instant, binned by x so that few blobs are tried for those near a pixel."""

from libc.math cimport sqrt
from libc.stdint cimport INT32_MAX, int32_t
from libc.string cimport memcpy, memset

from ..geometry.blob_noise cimport add_extra, invert2, weighed, widest
from ..geometry.cameras cimport MAX_BLOBS
from ..geometry.memory cimport reserve
from ..geometry.panel cimport add_to_panel, clear_panel


cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void* address)


cdef inline int strip(const Grid* grid, double x) noexcept nogil:
    cdef double at = x * grid.scale, last = grid.last
    at = at if at < last else last
    return <int>(at if at > 0 else 0)


cdef void sort_blobs(Grid* grid, const View* view, double width) noexcept nogil:
    cdef int16_t strips[MAX_BLOBS]
    cdef float* rough_y = grid.rough + view.count + BLOCK
    cdef int b, i, total = 0, count = STRIPS if view.count > 64 else STRIPS // 4 if view.count > BLOCK else 1
    grid.last, grid.scale = count - 1, count / width
    memset(grid.starts, 0, (count + 1) * sizeof(int16_t))
    for b in range(view.count):
        strips[b] = strip(grid, view.xy[2 * b])
        grid.starts[strips[b]] += 1
    for i in range(count + 1):
        total += grid.starts[i]
        grid.starts[i] = total
    for b in range(view.count):
        grid.starts[strips[b]] -= 1
        i = grid.starts[strips[b]]
        grid.blobs[i], grid.rough[i], rough_y[i] = b, <float>view.xy[2 * b], <float>view.xy[2 * b + 1]
    for i in range(view.count, view.count + BLOCK if view.count else 0):  # a block may overhang the last blob
        grid.blobs[i], grid.rough[i], rough_y[i] = grid.blobs[i - 1], grid.rough[i - 1], rough_y[i - 1]


cdef inline int cheapest(
    const Grid* grid, int count, int first, int end, const double* xy, const double* W, float* least
) noexcept nogil:
    """The blob of least cost from `first` to at least `end`, and that cost to about three digits.

    Single precision keeps a crowded rig's blobs in the cache, and whole blocks leave no branch to guess.
    """
    cdef float x = <float>xy[0], y = <float>xy[1], xx = <float>W[0], twice_xy = <float>(2 * W[1]), yy = <float>W[2]
    cdef float dx, dy, cost
    cdef const float* xs = grid.rough + first
    cdef const float* ys = xs + count + BLOCK
    cdef const int16_t* blobs = grid.blobs + first
    cdef int32_t key, best = INT32_MAX  # a cost's upper bits, and its blob
    cdef Py_ssize_t k, tried = (end - first + BLOCK - 1) & -BLOCK
    for k in range(tried):
        dx, dy = xs[k] - x, ys[k] - y
        cost = (xx * dx + twice_xy * dy) * dx + yy * dy * dy
        memcpy(&key, &cost, sizeof(key))
        key = (key & (INT32_MAX - MAX_BLOBS + 1)) | blobs[k]
        best = key if key < best else best
    key = best & -MAX_BLOBS
    memcpy(least, &key, sizeof(key))
    return best - key


cdef class Sight:
    def __init__(self, CameraSet cameras, int bodies):
        cdef int v
        self.memory, self.cameras = [], cameras
        self.grids = <Grid*>reserve(self.memory, cameras.count, sizeof(Grid))
        self.open = <unsigned char*>reserve(self.memory, bodies, 1)
        for v in range(cameras.count):
            self.grids[v].blobs = <int16_t*>reserve(self.memory, MAX_BLOBS + BLOCK, sizeof(int16_t))
            self.grids[v].rough = <float*>reserve(self.memory, 2 * (MAX_BLOBS + BLOCK), sizeof(float))
            self.views[v].labels = <int*>reserve(self.memory, MAX_BLOBS, sizeof(int))

    cdef void load(self, double t_s, const View* views, int count, bint labelled) noexcept nogil:
        """Takes the views of the trusted cameras, at most one from each. Unless `labelled`, every blob is free."""
        cdef View* view
        cdef Grid* grid
        cdef int v, b
        self.t_s, self.count = t_s, 0
        clear_panel(&self.panel)
        for v in range(count):
            if not self.cameras.cameras[views[v].camera].trusted:
                continue
            view, grid = &self.views[self.count], &self.grids[self.count]
            view.camera, view.count, view.t_s, view.xy = views[v].camera, views[v].count, views[v].t_s, views[v].xy
            view.extra, grid.widest = views[v].extra, 0
            for b in range(view.count):
                view.labels[b] = views[v].labels[b] if labelled else FREE
            for b in range(view.count if view.extra != NULL else 0):
                grid.widest = max(grid.widest, widest(extra_of(view, b)))
            sort_blobs(grid, view, self.camera(self.count).width)
            add_to_panel(&self.panel, self.camera(self.count))
            self.count += 1

    cdef int nearest(
        self, int view, const double* xy, const double* S, double gate, int wanted, int* blobs, double* costs
    ) noexcept nogil:
        """Lists up to `wanted` usable blobs, nearest first, whose cost rᵀ S⁻¹ r is under `gate`.

        S is xx, xy, yy. Each blob's extra covariance is added to it.
        """
        cdef const View* seen = &self.views[view]
        cdef const Grid* grid = &self.grids[view]
        cdef double reach_px = sqrt(gate * (S[0] + grid.widest)), dx, dy, cost
        cdef int first = grid.starts[strip(grid, xy[0] - reach_px)]
        cdef int end = grid.starts[strip(grid, xy[0] + reach_px) + 1]
        cdef int k, b, at, found = 0
        cdef double W[3]
        cdef double own[3]
        cdef float least
        invert2(S, W)
        if wanted == 1 and seen.extra == NULL and first < end:  # as a rule the nearest of all is usable
            b = cheapest(grid, seen.count, first, end, xy, W, &least)
            if not least < gate:
                return 0
            if self.usable(seen.labels[b]):
                prefetch(seen.xy + 2 * b)
                blobs[0], costs[0] = b, least
                return 1
        for k in range(first, end):
            b = grid.blobs[k]
            dx, dy = seen.xy[2 * b] - xy[0], seen.xy[2 * b + 1] - xy[1]
            if extra_of(seen, b) == NULL:
                cost = weighed(W, dx, dy)
            else:
                own[0], own[1], own[2] = S[0], S[1], S[2]
                add_extra(own, extra_of(seen, b))
                invert2(own, own)
                cost = weighed(own, dx, dy)
            if 0 <= cost < gate and self.usable(seen.labels[b]):
                found = min(found + 1, wanted)
                at = found - 1
                while at > 0 and costs[at - 1] > cost:
                    blobs[at], costs[at] = blobs[at - 1], costs[at - 1]
                    at -= 1
                blobs[at], costs[at] = b, cost
                if found == wanted:
                    gate = costs[found - 1]
        return found

    cdef int count_within(self, int view, const double* xy, double radius_px) noexcept nogil:
        """How many usable blobs lie in this circle."""
        cdef const View* seen = &self.views[view]
        cdef const Grid* grid = &self.grids[view]
        cdef int k, b, count = 0
        for k in range(grid.starts[strip(grid, xy[0] - radius_px)], grid.starts[strip(grid, xy[0] + radius_px) + 1]):
            b = grid.blobs[k]
            if (seen.xy[2 * b] - xy[0]) ** 2 + (seen.xy[2 * b + 1] - xy[1]) ** 2 < radius_px * radius_px:
                count += self.usable(seen.labels[b])
        return count
