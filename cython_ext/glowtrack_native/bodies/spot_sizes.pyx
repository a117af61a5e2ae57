"""A spot much smaller than its marker should be at that distance is partly hidden, and gets a wider covariance.

Each marker's usual size is learnt in each camera. A change that all of a body's spots share, as from a smear or a new
exposure, hides none of them.
"""

from libc.math cimport INFINITY, M_PI, sqrt
from libc.string cimport memset

from ..geometry.blob_noise cimport set_extra
from ..geometry.cameras cimport MAX_BLOBS, MAX_MARKERS, View
from ..geometry.linalg cimport dot
from ..geometry.memory cimport reserve
from .blob_grid cimport Sight
from .marker_projection cimport UNSEEN, Sighting

cdef double HIDDEN = 0.6  # of the expected area
cdef double LEAST_AREA_PX = 8  # a smaller spot's area says more of its phase among the pixels than of its marker
cdef double SHIFT = 1.5  # a cut moves a disc's centre by this many times what it takes from the radius of its area
cdef int LESSON_EVERY = 7  # steps


cdef class SpotSizes(Sightings):
    def __init__(self, Sight sight, int bodies, int most_markers):
        Sightings.__init__(self, sight, most_markers)
        self.bodies, self.most_markers = bodies, most_markers
        self.usual_m2 = <float*>reserve(self.memory, bodies * sight.cameras.count * most_markers, sizeof(float))
        self.largest_px = <float*>reserve(self.memory, bodies * sight.cameras.count, sizeof(float))
        for c in range(sight.cameras.count):
            self.areas_px[c] = <double*>reserve(self.memory, MAX_BLOBS, sizeof(double))
            self.extras[c] = <double*>reserve(self.memory, 3 * MAX_BLOBS, sizeof(double))

    cdef void review(self, const Track* tracks) noexcept nogil:
        """Between the prediction and the matching. A body with no small spot in any view is passed over, mostly."""
        cdef int b, v, camera
        cdef double largest_px
        cdef bint due, looked
        self.steps = (self.steps + 1) % LESSON_EVERY
        for b in range(self.bodies):
            looked = False
            for v in range(self.sight.count if tracks[b].confirmed else 0):
                camera = self.sight.views[v].camera
                largest_px = self.largest_px[b * self.sight.cameras.count + camera]
                due = self.smallest_px[camera] < INFINITY and (b % LESSON_EVERY == self.steps or not largest_px)
                if due or self.smallest_px[camera] < HIDDEN * largest_px:
                    if not looked:
                        looked = True
                        self.begin(tracks[b].shape)
                        self.look(&tracks[b].prior.pose, NULL, 0)
                    self.compare(b, v)

    cdef void compare(self, int body, int view) noexcept nogil:
        cdef int camera = self.sight.views[view].camera, m, seen = 0
        cdef float* usual_m2 = self.usual_m2 + (body * self.sight.cameras.count + camera) * self.most_markers
        cdef const double* areas_px = self.areas_px[camera]
        cdef const Sighting* row = self.all + view * self.shape.count
        cdef int blobs[MAX_MARKERS]
        cdef double S[3]
        cdef double expected_px, share, cost, fullest = 0, largest_px = 1
        for m in range(self.shape.count):
            blobs[m] = -1
            if row[m].blob == UNSEEN:
                continue
            expected_px = usual_m2[m] * dot(row[m].J, row[m].J)
            S[0], S[1], S[2] = (1.5 + sqrt(expected_px / M_PI)) ** 2, 0, (1.5 + sqrt(expected_px / M_PI)) ** 2
            if self.sight.nearest(view, row[m].xy, S, 1, 1, &blobs[m], &cost) and areas_px[blobs[m]] >= 1:
                if not usual_m2[m]:
                    usual_m2[m], expected_px = areas_px[blobs[m]] / dot(row[m].J, row[m].J), areas_px[blobs[m]]
                seen, fullest = seen + 1, max(fullest, areas_px[blobs[m]] / expected_px)
            else:
                blobs[m] = -1
            largest_px = max(largest_px, expected_px)
        self.largest_px[body * self.sight.cameras.count + camera] = largest_px
        for m in range(self.shape.count):
            if blobs[m] >= 0:
                expected_px = usual_m2[m] * dot(row[m].J, row[m].J)
                share = areas_px[blobs[m]] / expected_px
                if seen > 1:
                    expected_px *= min(fullest, 1.0)
                if expected_px >= LEAST_AREA_PX and areas_px[blobs[m]] < HIDDEN * expected_px:
                    self.widen(view, blobs[m], (SHIFT * (sqrt(expected_px) - sqrt(areas_px[blobs[m]]))) ** 2 / M_PI)
                    usual_m2[m] *= 0.999  # in the end a spot that stays small is just small
                else:
                    usual_m2[m] *= 1 + (0.2 if share > 1 else 0.05) * (min(share, 1.5) - 1)

    cdef void widen(self, int view, int blob, double variance) noexcept nogil:
        """Up to this variance, mostly in the direction that the detector gave, if it gave one."""
        cdef View* seen = &self.sight.views[view]
        if seen.extra == NULL:
            seen.extra = <double*>memset(self.extras[seen.camera], 0, 3 * seen.count * sizeof(double))
        cdef double* extra = seen.extra + 3 * blob
        cdef double own = extra[0] + extra[2], scale = (variance + 0.1) / (own + 0.1)
        cdef double all_round = (variance - own) * (0.03 + 0.05 / (own + 0.1))
        if own < variance:
            set_extra(extra, scale * extra[0] + all_round, scale * extra[1], scale * extra[2] + all_round)
            self.sight.grids[view].widest = max(self.sight.grids[view].widest, extra[0] + extra[2])
