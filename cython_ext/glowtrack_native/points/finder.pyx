"""Blobs to markers: aligns the views in time, matches and triangulates, names the markers, and learns the noise."""

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isfinite, sqrt
from libc.stdint cimport int16_t, int32_t

from .time_alignment cimport Aligner
from ..geometry.cameras cimport MAX_CAMERAS, MAX_MARKERS
from .multi_view_matching cimport Matcher, Sheet, unused
from .two_view_matching cimport Pairing
from .triangulation cimport Fit
from ..geometry.memory cimport reserve
from .pixel_scatter cimport Scatter
from .trails cimport Trail, Trails

cdef int LESSONS = 16  # about how many markers of a set the noise is learnt from
cdef int LASTING = 3  # sets that a marker must outlast its proof by to teach it


cdef packed struct Row:  # POINT_ROW
    int64_t id
    double position[3]
    double covariance[9]
    double error_px
    int32_t views
    int16_t body, marker


cdef void describe(Fit* fit, Trail* trail, Point* point) noexcept nogil:
    cdef double scale = max(<double>fit.views, fit.chi2 / (2 * fit.views - 3))  # wider still if its own misses say so
    cdef int k
    for k in range(9):
        point.covariance[k] = scale * fit.P[k]
    point.position, point.velocity, point.error_px = fit.position, trail.velocity, sqrt(fit.squares_px2 / fit.views)
    point.id, point.views, point.label, point.leapt_s = trail.id, fit.views, fit.label, trail.leapt_s


cdef void publish(PointFinder finder, Matcher matcher, Trails trails) noexcept nogil:
    """Makes points of the fits that are believed."""
    cdef int point_of_fit[MAX_POINTS]
    cdef Trail* trail
    cdef int f, v, b
    finder.point_count = 0
    for f in range(matcher.count):
        trail = &trails.trails[trails.of_fit[f]]
        point_of_fit[f] = finder.point_count if trail.id >= 0 else -1
        if trail.id >= 0:
            describe(&matcher.fits[f], trail, &finder.points[finder.point_count])
            finder.point_count += 1
    if finder.point_count < matcher.count:
        for v in range(finder.aligned_count):
            for b in range(finder.aligned[v].count):
                if finder.used_by[v][b] >= 0:
                    finder.used_by[v][b] = point_of_fit[finder.used_by[v][b]]


cdef void doubt_in_clutter(Matcher matcher) noexcept nogil:
    """Where two cameras have many blobs that belong to nothing, rays meet by chance. New markers must last longer."""
    cdef int v, k, f, strays, most = 0, second = 0
    cdef const Sheet* sheet
    if matcher.view_count < 2:
        return
    for v in range(matcher.view_count):
        sheet, strays = &matcher.sheets[v], 0
        for k in range(sheet.open_count):
            strays += unused(matcher, sheet.open[k])
        most, second = max(most, strays), max(second, min(most, strays))
    for f in range(matcher.count):
        if matcher.fits[f].label < 0:
            matcher.fits[f].proof += (second > 24) + (second > 48) + (second > 192)


cdef void learn_noise(Scatter scatter, Matcher matcher, Trails trails) noexcept nogil:
    """Chance meetings fill any gate, and would widen it without end, so only labelled or lasting markers count."""
    cdef int stride = 1 + matcher.count // LESSONS, f = scatter.sets % stride
    cdef const Fit* fit
    while f < matcher.count:
        fit = &matcher.fits[f]
        if fit.label >= 0 or trails.trails[trails.of_fit[f]].seen >= fit.proof + LASTING:
            scatter.learn(fit)
        f += stride
    scatter.update(trails.t_s)


cdef void find(PointFinder finder, Aligner aligner, Matcher matcher, Trails trails) noexcept nogil:
    finder.t_s, finder.aligned_count = aligner.t_s, aligner.count
    trails.advance(aligner.t_s)
    matcher.begin(aligner.views, aligner.doubts_px, aligner.count)
    matcher.fit_labelled()
    matcher.match()
    (<Pairing>finder.matcher).match()
    doubt_in_clutter(matcher)
    trails.extend(matcher.fits, matcher.count)
    publish(finder, matcher, trails)
    learn_noise(<Scatter>finder.noise, matcher, trails)


cdef class PointFinder(CameraSet):
    """Gives one set of points in each frame period. Not for two threads at once."""

    def __init__(self, cameras):
        super().__init__(cameras)
        cdef Aligner aligner = Aligner()
        cdef Matcher matcher = Matcher()
        cdef Scatter scatter = Scatter()
        aligner.attach(self.cameras, self.count)
        scatter.attach(self.cameras, self.count)
        matcher.attach(self.cameras, scatter.variances, self.count, MAX_POINTS)
        self.aligner, self.noise, self.trails, self.memory = aligner, scatter, Trails(MAX_POINTS), []
        self.matcher = Pairing(matcher, self.trails, self.count)
        self.points = <Point*>reserve(self.memory, MAX_POINTS, sizeof(Point))
        self.aligned, self.used_by = aligner.views, matcher.used_by

    cdef bint add(self, double t_s, const View* views, int count) noexcept nogil:
        """Takes the views of one time, at most one for each camera. True if a new set stands."""
        if not (<Aligner>self.aligner).add(t_s, views, count):
            return False
        find(self, <Aligner>self.aligner, (<Pairing>self.matcher).matcher, <Trails>self.trails)
        return True

    def feed(self, double t_s, frames):
        """`add`, for frames of (camera index, time, pixels (n, 2), labels (n) or None)."""
        cdef View views[MAX_CAMERAS]
        cdef const double[:, ::1] xy
        cdef const int[::1] labels
        cdef int count = 0
        cdef bint found
        held = {}
        for camera, frame_t_s, pixels, names in frames:
            if not 0 <= camera < self.count or camera in held:
                raise ValueError(f"camera {camera} is unknown, or has two frames at one time")
            xy = np.ascontiguousarray(pixels, np.float64)
            labels = None if names is None else np.ascontiguousarray(names, np.intc)
            if xy.shape[1] != 2 or (names is not None and labels.shape[0] != xy.shape[0]):
                raise ValueError(f"camera {camera} needs pixels (n, 2) and labels (n)")
            if not isfinite(t_s + <double>frame_t_s):
                raise ValueError(f"camera {camera} needs a finite time")
            held[camera] = xy, labels
            views[count] = View(camera, xy.shape[0], frame_t_s, <double*>&xy[0, 0], NULL, NULL)
            if names is not None:
                views[count].labels = <int*>&labels[0]
            count += 1
        with nogil:
            found = self.add(t_s, views, count)
        return found

    def rows(self, dtype):
        """The latest set as a new array. `dtype` is POINT_ROW."""
        cdef Py_buffer buffer
        cdef Point* point
        cdef Row* row
        cdef int p
        if dtype.itemsize != sizeof(Row):
            raise ValueError("dtype must be POINT_ROW")
        table = np.empty(self.point_count, dtype)
        PyObject_GetBuffer(table, &buffer, PyBUF_WRITABLE)  # asking for no format saves most of the time
        for p in range(self.point_count):
            point, row = &self.points[p], <Row*>buffer.buf + p
            row.id, row.position, row.covariance = point.id, point.position, point.covariance
            row.error_px, row.views = point.error_px, point.views
            row.body = point.label // MAX_MARKERS if point.label >= 0 else -1
            row.marker = point.label % MAX_MARKERS if point.label >= 0 else -1
        PyBuffer_Release(&buffer)
        return table

    def blob_points(self):
        """By camera index, the row of the point that used each blob of the latest set, or -1."""
        return {
            self.aligned[v].camera: np.array([self.used_by[v][b] for b in range(self.aligned[v].count)], np.intc)
            for v in range(self.aligned_count)
        }
