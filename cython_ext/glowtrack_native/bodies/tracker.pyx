"""One step of the tracker: predict, follow, triangulate, search, report.

Where no pose can depend on the search, the report comes first, so that the poses can leave before the points are found.
"""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, M_PI, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..geometry.blob_noise cimport set_extra
from ..geometry.cameras cimport FREE, MAX_BLOBS, MAX_CAMERAS, MAX_MARKERS, View
from .following cimport Follower
from .pixel_noise cimport PixelNoise, apply_noise, note_residuals
from ..points.finder cimport Point, PointFinder
from ..geometry.memory cimport reserve
from .reporting cimport write_row
from .roster cimport REMEMBERED, Roster
from .search cimport Search
from .spot_sizes cimport SpotSizes
from .blob_grid cimport Sight
from .motion_model cimport LOST, TRACKED, PoseRow, Track, forecast, lasting_variance

cdef double SAME_TIME_S = 5e-4
cdef double JOINED_PX = 3.5  # spots merge across a gap this wide; their own width adds to it where it is known
cdef double WIDEST_SPOT_PX = 20
cdef double SHORTEST_PERIOD_S = 1e-3
cdef double LONGEST_PERIOD_S = 0.25
cdef double ABSENT_S = 1  # a body that has been lost for so long is not waited for
cdef object empty = np.empty


cdef struct Inlet:  # one camera's input
    double* xy
    double* extra
    double* masks  # left, top, right, bottom
    int mask_count
    double last_s
    bint waiting  # it has a view in the coming step


cdef inline bint masked(const Inlet* inlet, double x, double y) noexcept nogil:
    cdef const double* box
    cdef int i
    for i in range(inlet.mask_count):
        box = inlet.masks + 4 * i
        if box[0] <= x < box[2] and box[1] <= y < box[3]:
            return True
    return False


cdef Py_ssize_t numbers_of(array, const double** numbers) except -1:
    """Of a contiguous array of doubles, or None. Gives their count. A typed memoryview would cost more than a view."""
    cdef Py_buffer buffer
    numbers[0] = NULL
    if array is None:
        return 0
    PyObject_GetBuffer(array, &buffer, PyBUF_SIMPLE)
    numbers[0] = <const double*>buffer.buf
    cdef Py_ssize_t count = buffer.len // sizeof(double)
    PyBuffer_Release(&buffer)
    return count


cdef class BodyTracker:
    """Times are seconds since any epoch that the inertial `filters` share. Not for two threads at once."""

    cdef readonly PointFinder finder
    cdef readonly bint has_points  # the last step gave the finder a new set
    cdef readonly bint has_notices
    cdef readonly int64_t next_point_id
    cdef list memory
    cdef object dtype, next_rows  # made ahead, while no pose waits
    cdef Roster roster
    cdef Sight sight
    cdef Follower follower
    cdef Search search
    cdef SpotSizes sizes
    cdef PixelNoise noise
    cdef Inlet[MAX_CAMERAS] inlets
    cdef View[MAX_CAMERAS] views
    cdef int view_count
    cdef double searched_s  # the step that last had points
    cdef bint points_owed
    cdef bint* followed  # by body: it was alive when this step's poses were reported

    def __init__(self, rig, filters, int particles):
        cdef Inlet* inlet
        self.memory, self.finder = [], PointFinder(rig.cameras)
        self.searched_s = -INFINITY
        self.roster = Roster(rig, filters)
        self.followed = <bint*>reserve(self.memory, self.roster.count, sizeof(bint))
        self.sight = Sight(self.finder, len(rig.bodies))
        self.follower, self.search = Follower(self.sight, self.roster, particles), Search(self.finder, self.roster)
        self.sizes = SpotSizes(self.sight, self.roster.count, self.roster.most_markers)
        for c, camera in enumerate(rig.cameras):
            inlet = &self.inlets[c]
            inlet.xy = <double*>reserve(self.memory, 2 * MAX_BLOBS, sizeof(double))
            inlet.extra = <double*>reserve(self.memory, 3 * MAX_BLOBS, sizeof(double))
            inlet.mask_count, inlet.last_s = len(camera.masks), -INFINITY
            inlet.masks = <double*>reserve(self.memory, 4 * inlet.mask_count, sizeof(double))
            for i, (x, y, width, height) in enumerate(camera.masks):
                for k, edge in enumerate((x, y, x + width, y + height)):
                    inlet.masks[4 * i + k] = edge - 0.5
            self.sight.sigma_px[c], self.sight.merge_px[c] = self.finder.cameras[c].sigma_px, JOINED_PX

    cdef int add_view(self, int camera, double t_s, pixels, areas, covariances) except -1:
        """Copies a frame into the coming step, less its masked blobs."""
        cdef View* view = &self.views[0] + self.view_count
        cdef Inlet* inlet = &self.inlets[0] + camera
        cdef const double* xy
        cdef const double* areas_px
        cdef const double* extra
        cdef double interval_s, period_s, spot_px = 0, smallest_px = INFINITY
        cdef Py_ssize_t b, count = numbers_of(pixels, &xy) // 2, area_count = numbers_of(areas, &areas_px)
        cdef int kept = 0
        if not 0 <= camera < self.finder.count or inlet.waiting or count > MAX_BLOBS:
            raise ValueError(f"a step takes one frame from each camera, with up to {MAX_BLOBS} pixels (n, 2)")
        if numbers_of(covariances, &extra) != 3 * count and extra != NULL:
            raise ValueError("each blob needs a covariance of three numbers")
        cdef double* kept_areas_px = self.sizes.areas_px[camera]
        for b in range(count):
            if isfinite(xy[2 * b] + xy[2 * b + 1]) and not masked(inlet, xy[2 * b], xy[2 * b + 1]):
                inlet.xy[2 * kept], inlet.xy[2 * kept + 1] = xy[2 * b], xy[2 * b + 1]
                if extra != NULL:
                    set_extra(inlet.extra + 3 * kept, extra[3 * b], extra[3 * b + 1], extra[3 * b + 2])
                kept_areas_px[kept] = 0
                if area_count == count and 1 <= areas_px[b] < 1e9:
                    kept_areas_px[kept], smallest_px = areas_px[b], min(smallest_px, areas_px[b])
                kept += 1
        view.camera, view.count, view.t_s, view.xy = camera, kept, t_s, inlet.xy
        view.extra, self.sizes.smallest_px[camera] = NULL if extra == NULL else inlet.extra, smallest_px
        for b in range(area_count):
            spot_px += min(sqrt(4 / M_PI * areas_px[b]), WIDEST_SPOT_PX)
        if spot_px > 0:
            self.sight.merge_px[camera] += 0.2 * (spot_px / area_count + JOINED_PX - self.sight.merge_px[camera])
        interval_s, period_s = t_s - inlet.last_s, self.roster.period_s[camera]
        if SHORTEST_PERIOD_S <= interval_s <= LONGEST_PERIOD_S:  # frames go missing, so a long interval says little
            self.roster.period_s[camera] = min(interval_s, 1.05 * period_s) if period_s else interval_s
        inlet.last_s, inlet.waiting = t_s, True
        self.view_count += 1
        return 0

    def find_poses(self, epoch_ns, t_ns, list views not None, dtype):
        """Begins a step, and returns its poses. The views' arrays are contiguous, and `dtype` is POSE_ROW."""
        cdef Py_buffer buffer
        cdef double t_s = (t_ns - epoch_ns) / 1e9
        if dtype is not self.dtype and dtype.itemsize != sizeof(PoseRow):
            raise ValueError("dtype must be POSE_ROW")
        for view_ns, camera, pixels, areas, covariances in views:
            self.add_view(camera, (view_ns - epoch_ns) / 1e9, pixels, areas, covariances)
        rows = empty(self.roster.count, dtype) if self.next_rows is None else self.next_rows
        self.next_rows, self.dtype = None, dtype
        PyObject_GetBuffer(rows, &buffer, PyBUF_WRITABLE)
        with nogil:
            self.advance(t_s)
            self.report(t_s, <PoseRow*>buffer.buf)
        PyBuffer_Release(&buffer)
        return rows

    def find_points(self):
        """Ends the step. Whatever its search then finds shows in the next step's poses."""
        cdef int b
        if self.dtype is None:
            raise ValueError("no step has begun")
        self.next_rows = empty(self.roster.count, self.dtype)
        with nogil:
            if self.points_owed:
                self.triangulate_and_search(self.sight.t_s)
            for b in range(self.roster.count):
                if self.roster.tracks[b].alive and not self.followed[b]:
                    self.roster.review(b, self.sight.t_s)
                self.has_notices |= self.roster.tracks[b].notice != 0
            if self.has_points:
                self.note_points(self.sight.t_s)

    cdef void advance(self, double t_s) noexcept nogil:
        cdef int i
        self.sight.load(t_s, self.views, self.view_count, False)
        for i in range(self.view_count):
            self.inlets[self.views[i].camera].waiting = False
        self.view_count = 0
        self.roster.predict(t_s)
        self.sizes.review(self.roster.tracks)
        self.follower.follow()
        self.points_owed = True
        if self.poses_need_search(t_s):
            self.triangulate_and_search(t_s)
        for i in range(self.roster.count):
            self.followed[i] = self.roster.tracks[i].alive
            if self.followed[i]:
                self.roster.review(i, t_s)

    cdef bint poses_need_search(self, double t_s) noexcept nogil:
        """Not for an audit that has only fallen due by the clock, nor for a body that is long gone without a trace.

        An audit that a step or the last search has called for comes before the pose that it may refute.
        """
        cdef const Track* track
        cdef int b
        for b in range(self.roster.count):
            track = &self.roster.tracks[b]
            if track.confirmed:
                if track.audit_due_s <= self.searched_s:
                    return True
            elif track.alive or track.lead_id >= 0:
                return True
            elif t_s - (track.anchor.t_s if track.known else track.wanted_s) < ABSENT_S:
                return True
        return False

    cdef void triangulate_and_search(self, double t_s) noexcept nogil:
        cdef int i
        for i in range(self.roster.count):
            if self.roster.tracks[i].confirmed and self.roster.tracks[i].updated:
                note_residuals(&self.noise, self.sight, &self.roster.tracks[i].guess)
        apply_noise(&self.noise, self.sight)
        self.points_owed, self.has_points = False, self.finder.add(t_s, self.sight.views, self.sight.count)
        for i in range(self.finder.point_count if self.has_points else 0):
            while self.next_point_id <= self.finder.points[i].id:
                self.roster.owners[self.next_point_id % REMEMBERED] = -1
                self.next_point_id += 1
        if self.has_points and self.roster.count:
            memcpy(self.search.sight.sigma_px, self.sight.sigma_px, self.finder.count * sizeof(double))
            memcpy(self.search.sight.merge_px, self.sight.merge_px, self.finder.count * sizeof(double))
            self.searched_s = t_s
            self.search.run(t_s, self.seen_at_once())

    cdef void note_points(self, double t_s) noexcept nogil:
        """Bodies remember which points were theirs. One that has no pose names none."""
        cdef Point* point
        cdef int i, body
        for i in range(self.finder.point_count):
            point = &self.finder.points[i]
            if point.label >= 0:
                body = point.label // MAX_MARKERS
                if self.roster.tracks[body].confirmed:
                    self.roster.owners[point.id % REMEMBERED] = body
                    self.roster.tracks[body].later_id = self.next_point_id
                if not self.followed[body] or self.roster.status(body, t_s) == LOST:
                    point.label = FREE

    cdef bint seen_at_once(self) noexcept nogil:
        """Whether the finder's set is this step's own blobs, all exposed together."""
        cdef int v
        for v in range(self.sight.count):
            if self.sight.camera(v).line_time_s or self.sight.views[v].t_s - self.sight.t_s > SAME_TIME_S:
                return False
        return self.finder.t_s == self.sight.t_s and self.finder.aligned_count == self.sight.count

    cdef void report(self, double t_s, PoseRow* rows) noexcept nogil:
        cdef Track* track
        cdef bint current
        cdef int b, i
        for b in range(self.roster.count):
            track = &self.roster.tracks[b]
            current = track.updated and track.motion.t_s == t_s
            if track.updated and not current:  # it was found in an older set of points
                forecast(track, t_s)
            write_row(track, &track.motion if current else &track.prior, self.roster.status(b, t_s), &rows[b])
            for i in range(3):
                rows[b].P[13 * i] += self.roster.calibration_variance
            rows[b].reason = 0 if rows[b].status == TRACKED else self.roster.reason(b, t_s)

    def assume_calibration(self, cameras):
        """Widens every position by the `sigma_m` that these cameras' calibration came with."""
        variances = [camera.sigma_m**2 / 3 for camera in cameras if camera.calibrated]
        self.roster.calibration_variance = sum(variances) / max(len(variances), 1)

    def notices(self):
        """Takes the pairs of body and notice code that are waiting."""
        waiting = [(b, self.roster.tracks[b].notice) for b in range(self.roster.count) if self.roster.tracks[b].notice]
        for b, _ in waiting:
            self.roster.tracks[<int>b].notice = 0
        self.has_notices = False
        return waiting

    def inherit(self, BodyTracker previous, cameras, bodies):
        """Goes on with what `previous` had learnt. Both mappings take our indices to its own."""
        cdef Track* track
        cdef Track kept
        cdef int new, old
        for new, old in cameras.items():
            self.roster.period_s[new] = previous.roster.period_s[old]
            self.sight.sigma_px[new] = previous.sight.sigma_px[old]
        for new, old in bodies.items():
            track = &self.roster.tracks[new]
            kept, track[0] = track[0], previous.roster.tracks[old]
            track.shape, track.visibility, track.guess = kept.shape, kept.visibility, kept.guess
            track.twinned, track.has_start, track.start = kept.twinned, kept.has_start, kept.start
            track.later_id, track.sweep_end, track.lead_id, track.rival_id = 0, 0, -1, -1  # points count anew

    @property
    def period_ns(self):
        """The shortest of the cameras' frame periods, or 0 while none is known."""
        cdef double shortest_s = INFINITY
        cdef int c
        for c in range(self.finder.count):
            if self.roster.period_s[c]:
                shortest_s = min(shortest_s, self.roster.period_s[c])
        return <int64_t>(1e9 * shortest_s + 0.5) if shortest_s < INFINITY else 0

    @property
    def sigmas_px(self):
        """Each camera's scatter, as the bodies' residuals show it."""
        return [self.sight.sigma_px[c] for c in range(self.finder.count)]

    def lasting_variances(self, int body):
        """What is added to the variances of its position and rotation, because no filter can average it away."""
        if not 0 <= body < self.roster.count:
            raise IndexError("no such body")
        return lasting_variance(&self.roster.tracks[body], False), lasting_variance(&self.roster.tracks[body], True)

    def labelled_blobs(self):
        """By camera index, the last step's pixels (n, 2) and labels (n): body * 64 + marker, or negative."""
        cdef const View* view
        blobs = {}
        for v in range(self.sight.count):
            view = &self.sight.views[v]
            xy, labels = (<char*>view.xy)[:16 * view.count], (<char*>view.labels)[:sizeof(int) * view.count]
            blobs[view.camera] = np.frombuffer(xy).reshape(-1, 2), np.frombuffer(labels, np.intc)
        return blobs

    def blob_covariances(self):
        """By camera index, the extra covariances (n, 3) of `labelled_blobs`. A camera that has none is left out."""
        cdef const View* view
        extras = {}
        for v in range(self.sight.count):
            view = &self.sight.views[v]
            if view.extra != NULL:
                extras[view.camera] = np.frombuffer((<char*>view.extra)[:24 * view.count]).reshape(-1, 3)
        return extras
