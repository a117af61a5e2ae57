"""The features on the plane z = 0: which to use in a view, where to add more, and which to retire."""

from libc.math cimport fabs, sqrt

from ..geometry.cameras cimport project, world_ray
from ..geometry.linalg cimport add_scaled, distance2, normalise, subtract
from ..geometry.memory cimport reserve
from .correlation cimport WINDOW, corner_strength, cut_patch, warp

cdef double LEAST_STRENGTH = 3  # grey levels a pixel
cdef double GRAZING = 0.25  # the sine of the flattest angle at which a feature is taken
cdef double RETIRED = 0.3
cdef double SCALES = 1.5  # a feature is chosen while its size is within this factor of what it was


cdef inline int cell_of(const Camera* camera, const double* xy) noexcept nogil:
    if not (WINDOW < xy[0] < camera.width - WINDOW and WINDOW < xy[1] < camera.height - WINDOW):
        return -1
    return COLUMNS * <int>(xy[1] * ROWS / camera.height) + <int>(xy[0] * COLUMNS / camera.width)


cdef inline bint project_plane(const Camera* camera, const double* point, double* xy, double* A) noexcept nogil:
    cdef double J[6]
    if not project(camera, point, xy, J):
        return False
    A[0], A[1], A[2], A[3] = J[0], J[1], J[3], J[4]
    return True


cdef inline double merit(const Feature* feature) noexcept nogil:
    """One that has stayed on the plane over a wide baseline really is on it."""
    return feature.record + 2 * min(feature.baseline, 0.3)


cdef class PlaneMap:
    def __cinit__(self):
        self.memory = []
        self.features = <Feature*>reserve(self.memory, MAX_FEATURES, sizeof(Feature))
        self.patches = <Patch*>reserve(self.memory, MAX_FEATURES, sizeof(Patch))

    cdef void choose(self, const Camera* camera) noexcept nogil:
        cdef double xy[2]
        cdef double A[4]
        cdef const double* B
        cdef double growth
        cdef int i, cell
        self.chosen_count = 0
        for cell in range(COLUMNS * ROWS):
            self.cells[cell] = -1
        for i in range(self.count):
            if self.features[i].record < RETIRED or not project_plane(camera, self.features[i].point, xy, A):
                continue
            cell, B = cell_of(camera, xy), self.patches[i].A
            if cell < 0:
                continue
            growth = (A[0] * A[3] - A[1] * A[2]) / (B[0] * B[3] - B[1] * B[2])
            if i < ANCHORS:
                self.chosen[self.chosen_count] = i
                self.chosen_count += 1
            elif 1 / (SCALES * SCALES) < growth < SCALES * SCALES:
                if self.cells[cell] < 0 or merit(&self.features[i]) > merit(&self.features[self.cells[cell]]):
                    self.cells[cell] = i
        for i in range(COLUMNS * ROWS):
            cell = i * 19 % (COLUMNS * ROWS)  # in an order of which every start is spread over the image
            if self.cells[cell] >= 0:
                self.chosen[self.chosen_count] = self.cells[cell]
                self.chosen_count += 1

    cdef bint template(self, int index, const Camera* camera, const double* xy, Template* template) noexcept nogil:
        """As the camera would see it, about `xy`, or about its own image if that is NULL."""
        cdef double own[2]
        cdef double A[4]
        if not project_plane(camera, self.features[index].point, own, A):
            return False
        return warp(&self.patches[index], A, xy if xy != NULL else &own[0], template)

    cdef bint add(self, const Image* image, const Camera* camera, const double* point, double t_s) noexcept nogil:
        """It takes the place of a retired feature, or in a full map of the one that has gone unused for longest."""
        cdef double xy[2]
        cdef double A[4]
        cdef Feature* feature
        cdef int i, at = self.count if self.count < MAX_FEATURES else ANCHORS
        for i in range(ANCHORS, self.count):
            if self.features[i].record < RETIRED:
                at = i
                break
            if at < self.count and self.features[i].used_s < self.features[at].used_s:
                at = i
        if not (project_plane(camera, point, xy, A) and cut_patch(image, xy, A, &self.patches[at])):
            return False
        feature, self.count = &self.features[at], max(self.count, at + 1)
        feature.point[0], feature.point[1], feature.point[2] = point[0], point[1], 0
        feature.record, feature.used_s, feature.baseline = 0.6, t_s, 0.3 * (at < ANCHORS)
        subtract(point, camera.centre, feature.first_ray)
        normalise(feature.first_ray)
        return True

    cdef int fill(self, const Image* image, const Camera* camera, const double[:, ::1] xy, double t_s) noexcept nogil:
        """Gives each empty cell the strongest of these corners that lies in it. Counts the new features."""
        cdef double strengths[COLUMNS * ROWS]
        cdef int best[COLUMNS * ROWS]
        cdef double ray[3]
        cdef double point[3]
        cdef double strength
        cdef int i, cell, added = 0
        self.choose(camera)
        for cell in range(COLUMNS * ROWS):
            strengths[cell], best[cell] = LEAST_STRENGTH, -1
        for i in range(xy.shape[0]):
            cell = cell_of(camera, &xy[i, 0])
            if cell >= 0 and self.cells[cell] < 0:
                strength = corner_strength(image, <int>xy[i, 0], <int>xy[i, 1])
                if strength > strengths[cell]:
                    strengths[cell], best[cell] = strength, i
        for cell in range(COLUMNS * ROWS):
            if best[cell] >= 0 and world_ray(camera, &xy[best[cell], 0], ray) and -ray[2] > GRAZING:
                point[0], point[1], point[2] = camera.centre[0], camera.centre[1], camera.centre[2]
                add_scaled(point, fabs(camera.centre[2] / ray[2]), ray)
                added += self.add(image, camera, point, t_s)
        return added

    cdef void report(self, int index, bint found, const Camera* camera, double t_s) noexcept nogil:
        """One that is off the plane slides as the camera moves, is missed, and so retires."""
        cdef Feature* feature = &self.features[index]
        cdef double ray[3]
        if index >= ANCHORS:
            feature.record += 0.15 * (found - feature.record)
        if found:
            subtract(feature.point, camera.centre, ray)
            normalise(ray)
            feature.used_s, feature.baseline = t_s, max(feature.baseline, sqrt(distance2(ray, feature.first_ray)))
