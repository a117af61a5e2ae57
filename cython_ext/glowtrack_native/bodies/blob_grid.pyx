"""What the cameras saw at one instant, binned so that the blobs near a pixel are found in constant time."""

from libc.math cimport sqrt
from libc.string cimport memset

from ..geometry.blob_noise cimport add_extra, invert2, weighed, widest
from ..geometry.cameras cimport MAX_BLOBS
from ..geometry.memory cimport reserve


cdef inline int cell(const Grid* grid, int axis, double pixel) noexcept nogil:
    return <int>max(0.0, min(grid.side - 1.0, pixel * grid.scale[axis]))


cdef class Sight:
    def __init__(self, CameraSet cameras, int bodies):
        cdef int v
        self.memory, self.cameras = [], cameras
        self.grids = <Grid*>reserve(self.memory, cameras.count, sizeof(Grid))
        self.open = <unsigned char*>reserve(self.memory, bodies, 1)
        for v in range(cameras.count):
            self.grids[v].following = <int16_t*>reserve(self.memory, MAX_BLOBS, sizeof(int16_t))
            self.views[v].labels = <int*>reserve(self.memory, MAX_BLOBS, sizeof(int))

    cdef void load(self, double t_s, const View* views, int count, bint labelled) noexcept nogil:
        """Takes the views of the trusted cameras, at most one from each. Unless `labelled`, every blob is free."""
        cdef View* view
        cdef Grid* grid
        cdef int v, b, at
        self.t_s, self.count = t_s, 0
        for v in range(count):
            if not self.cameras.cameras[views[v].camera].trusted:
                continue
            view, grid = &self.views[self.count], &self.grids[self.count]
            view.camera, view.count, view.t_s, view.xy = views[v].camera, views[v].count, views[v].t_s, views[v].xy
            view.extra, grid.widest = views[v].extra, 0
            grid.side = GRID if view.count > 64 else GRID // 3
            grid.scale[0] = grid.side / self.camera(self.count).width
            grid.scale[1] = grid.side / self.camera(self.count).height
            memset(grid.first, 0, grid.side * grid.side * sizeof(int16_t))
            for b in range(view.count):
                view.labels[b] = views[v].labels[b] if labelled else FREE
                grid.widest = max(grid.widest, widest(extra_of(view, b)))
                at = grid.side * cell(grid, 1, view.xy[2 * b + 1]) + cell(grid, 0, view.xy[2 * b])
                grid.following[b] = grid.first[at]
                grid.first[at] = b + 1
            self.count += 1

    cdef int nearest(
        self, int view, const double* xy, const double* S, double gate, int wanted, int* blobs, double* costs
    ) noexcept nogil:
        """Lists up to `wanted` usable blobs, nearest first, whose cost rᵀ S⁻¹ r is under `gate`.

        S is xx, xy, yy. Each blob's extra covariance is added to it.
        """
        cdef const View* seen = &self.views[view]
        cdef const Grid* grid = &self.grids[view]
        cdef double reach_x = sqrt(gate * (S[0] + grid.widest)), reach_y = sqrt(gate * (S[2] + grid.widest))
        cdef int left = cell(grid, 0, xy[0] - reach_x), right = cell(grid, 0, xy[0] + reach_x)
        cdef int row, column, b, at, found = 0
        cdef double dx, dy, cost
        cdef double W[3]
        cdef double own[3]
        invert2(S, W)
        for row in range(cell(grid, 1, xy[1] - reach_y), cell(grid, 1, xy[1] + reach_y) + 1):
            for column in range(left, right + 1):
                b = grid.first[grid.side * row + column] - 1
                while b >= 0:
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
                    b = grid.following[b] - 1
        return found

    cdef int count_within(self, int view, const double* xy, double radius_px) noexcept nogil:
        """How many usable blobs lie in this circle."""
        cdef const View* seen = &self.views[view]
        cdef const Grid* grid = &self.grids[view]
        cdef int row, column, b, count = 0
        for row in range(cell(grid, 1, xy[1] - radius_px), cell(grid, 1, xy[1] + radius_px) + 1):
            for column in range(cell(grid, 0, xy[0] - radius_px), cell(grid, 0, xy[0] + radius_px) + 1):
                b = grid.first[grid.side * row + column] - 1
                while b >= 0:
                    if (seen.xy[2 * b] - xy[0]) ** 2 + (seen.xy[2 * b + 1] - xy[1]) ** 2 < radius_px * radius_px:
                        count += self.usable(seen.labels[b])
                    b = grid.following[b] - 1
        return count
