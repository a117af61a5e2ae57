"""One step of the tracker: predict, follow, triangulate, search, report."""

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, M_PI, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..geometry.blob_noise cimport set_extra
from ..geometry.cameras cimport FREE, MAX_BLOBS, MAX_CAMERAS, MAX_MARKERS, View
from .following cimport Follower
from .pixel_noise cimport PixelNoise, apply_noise, note_residuals
from ..points.finder cimport Point, PointFinder
from ..geometry.memory cimport reserve
from .roster cimport REMEMBERED, Roster
from .search cimport Search
from .spot_sizes cimport SpotSizes
from .blob_grid cimport Sight
from .motion_model cimport LOST, TRACKED, PoseRow, Track, forecast, lasting_variance, write_row

cdef double SAME_TIME_S = 5e-4
cdef double JOINED_PX = 3.5  # spots merge across a gap this wide; their own width adds to it where it is known
cdef double WIDEST_SPOT_PX = 20
cdef double SHORTEST_PERIOD_S = 1e-3
cdef double LONGEST_PERIOD_S = 0.25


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


cdef class BodyTracker:
    """Times are seconds since any epoch that the inertial `filters` share. Not for two threads at once."""

    cdef readonly PointFinder finder
    cdef readonly bint has_points  # the last step gave the finder a new set
    cdef readonly bint has_notices
    cdef readonly int64_t next_point_id
    cdef list memory
    cdef Roster roster
    cdef Sight sight
    cdef Follower follower
    cdef Search search
    cdef SpotSizes sizes
    cdef PixelNoise noise
    cdef Inlet[MAX_CAMERAS] inlets
    cdef View[MAX_CAMERAS] views
    cdef int view_count

    def __init__(self, rig, filters, int particles):
        cdef Inlet* inlet
        self.memory, self.finder = [], PointFinder(rig.cameras)
        self.roster = Roster(rig, filters)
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

    def add_view(
        self, int camera, double t_s, const double[:, :] xy, const double[:] areas_px, const double[:, :] extra=None
    ):
        """Copies a frame into the coming step, less its masked blobs. Areas and extra covariances may be None."""
        cdef View* view = &self.views[0] + self.view_count
        cdef Inlet* inlet = &self.inlets[0] + camera
        cdef double interval_s, period_s, spot_px = 0
        cdef Py_ssize_t b
        if not 0 <= camera < self.finder.count or inlet.waiting or xy.shape[1] != 2 or xy.shape[0] > MAX_BLOBS:
            raise ValueError(f"a step takes one frame from each camera, with up to {MAX_BLOBS} pixels (n, 2)")
        if extra is not None and (extra.shape[0] != xy.shape[0] or extra.shape[1] != 3):
            raise ValueError("each blob needs a covariance of three numbers")
        view.camera, view.count, view.t_s, view.xy = camera, 0, t_s, inlet.xy
        view.extra = NULL if extra is None else inlet.extra
        self.sizes.smallest_px[camera] = INFINITY
        for b in range(xy.shape[0]):
            if isfinite(xy[b, 0] + xy[b, 1]) and not masked(inlet, xy[b, 0], xy[b, 1]):
                view.xy[2 * view.count], view.xy[2 * view.count + 1] = xy[b, 0], xy[b, 1]
                if extra is not None:
                    set_extra(view.extra + 3 * view.count, extra[b, 0], extra[b, 1], extra[b, 2])
                self.sizes.areas_px[camera][view.count] = 0
                if areas_px is not None and areas_px.shape[0] == xy.shape[0] and 1 <= areas_px[b] < 1e9:
                    self.sizes.areas_px[camera][view.count] = areas_px[b]
                    self.sizes.smallest_px[camera] = min(self.sizes.smallest_px[camera], areas_px[b])
                view.count += 1
        if areas_px is not None and areas_px.shape[0]:
            for b in range(areas_px.shape[0]):
                spot_px += min(sqrt(4 / M_PI * areas_px[b]), WIDEST_SPOT_PX) / areas_px.shape[0]
            if spot_px > 0:
                self.sight.merge_px[camera] += 0.2 * (spot_px + JOINED_PX - self.sight.merge_px[camera])
        interval_s, period_s = t_s - inlet.last_s, self.roster.period_s[camera]
        if SHORTEST_PERIOD_S <= interval_s <= LONGEST_PERIOD_S:  # frames go missing, so a long interval says little
            self.roster.period_s[camera] = min(interval_s, 1.05 * period_s) if period_s else interval_s
        inlet.last_s, inlet.waiting = t_s, True
        self.view_count += 1

    def step(self, double t_s, dtype):
        """Works through the views that were added, and returns the poses. `dtype` is POSE_ROW."""
        cdef Py_buffer buffer
        if dtype.itemsize != sizeof(PoseRow):
            raise ValueError("dtype must be POSE_ROW")
        rows = np.empty(self.roster.count, dtype)
        PyObject_GetBuffer(rows, &buffer, PyBUF_WRITABLE)
        with nogil:
            self.advance(t_s)
            self.report(t_s, <PoseRow*>buffer.buf)
        PyBuffer_Release(&buffer)
        return rows

    cdef void advance(self, double t_s) noexcept nogil:
        cdef int i
        self.sight.load(t_s, self.views, self.view_count, False)
        for i in range(self.view_count):
            self.inlets[self.views[i].camera].waiting = False
        self.view_count = 0
        self.roster.predict(t_s)
        self.sizes.review(self.roster.tracks)
        self.follower.follow()
        for i in range(self.roster.count):
            if self.roster.tracks[i].confirmed and self.roster.tracks[i].updated:
                note_residuals(&self.noise, self.sight, &self.roster.tracks[i].guess)
        apply_noise(&self.noise, self.sight)
        self.has_points = self.finder.add(t_s, self.sight.views, self.sight.count)
        for i in range(self.finder.point_count if self.has_points else 0):
            while self.next_point_id <= self.finder.points[i].id:
                self.roster.owners[self.next_point_id % REMEMBERED] = -1
                self.next_point_id += 1
        if self.has_points and self.roster.count:
            memcpy(self.search.sight.sigma_px, self.sight.sigma_px, self.finder.count * sizeof(double))
            memcpy(self.search.sight.merge_px, self.sight.merge_px, self.finder.count * sizeof(double))
            self.search.run(t_s, self.seen_at_once())
        for i in range(self.roster.count):
            if self.roster.tracks[i].alive:
                self.roster.review(i, t_s)
        if self.has_points:
            self.note_points(t_s)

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
                elif self.roster.status(body, t_s) == LOST:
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
            self.has_notices |= track.notice != 0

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
