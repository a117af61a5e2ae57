"""Chooses one instant in each frame period, and shows every camera's blobs as they were at that instant.

An instant is the time of some camera's frame. It is complete when each camera that runs out of step has passed it,
so blobs are interpolated, and synchronised cameras wait for nothing.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from ..geometry.cameras cimport FREE, MAX_BLOBS, SPOILT
from .blob_flow cimport link, read_off
from ..geometry.neighbours cimport Spot
from .triangulation cimport MAX_LABELS
from ..geometry.memory cimport reserve

cdef double SAME_TIME_S = 2e-5  # 0.1 mm at 5 m/s
cdef double LONGEST_PERIOD_S = 0.25
cdef int ASTRAY = 8  # frames that a camera must be in step again before nobody waits for it


cdef class Aligner:
    cdef int attach(self, const Camera* cameras, int count) except -1:
        cdef int c, k
        cdef Shot* shot
        self.cameras, self.camera_count, self.instant_s = cameras, count, -INFINITY
        memory = self.memory = []
        self.reels = <Reel*>reserve(memory, count, sizeof(Reel))
        for c in range(count):
            for k in range(KEPT):
                shot = &self.reels[c].shots[k]
                shot.view.camera = c
                shot.view.xy = <double*>reserve(memory, 2 * MAX_BLOBS, sizeof(double))
                shot.view.labels = <int*>reserve(memory, MAX_BLOBS, sizeof(int))
                shot.extra = <double*>reserve(memory, 3 * MAX_BLOBS, sizeof(double))
                shot.earlier = <int*>reserve(memory, MAX_BLOBS, sizeof(int))
                shot.velocity = <double*>reserve(memory, 2 * MAX_BLOBS, sizeof(double))
        self.views = <View*>reserve(memory, count, sizeof(View))
        self.doubts_px = <double**>reserve(memory, count, sizeof(double*))
        self.moved_xy = <double*>reserve(memory, 2 * count * MAX_BLOBS, sizeof(double))
        self.doubts = <double*>reserve(memory, count * MAX_BLOBS, sizeof(double))
        self.no_doubts = <double*>reserve(memory, MAX_BLOBS, sizeof(double))
        self.room.expected.spots = <Spot*>reserve(memory, MAX_BLOBS, sizeof(Spot))
        self.room.arrived.spots = <Spot*>reserve(memory, MAX_BLOBS, sizeof(Spot))
        self.room.later = <int*>reserve(memory, MAX_BLOBS, sizeof(int))
        self.room.costs = <double*>reserve(memory, MAX_BLOBS, sizeof(double))
        self.room.by_label = <int*>reserve(memory, MAX_LABELS, sizeof(int))
        return 0

    cdef bint add(self, double t_s, const View* views, int count) noexcept nogil:
        """Takes the frames of one time. True if `views` now shows a new instant."""
        cdef double waiting_s = self.instant_s
        cdef bint was_pending = self.pending
        cdef int v
        if count == 0 and not was_pending:
            return False
        for v in range(count):
            self.keep(&views[v])
        self.find_period(t_s)
        if self.begins_instant(t_s, views, count):
            self.instant_s, self.pending = t_s, True
        if self.pending and self.complete(self.instant_s, t_s):
            self.pending = False
            self.align(self.instant_s)
            return True
        if was_pending and waiting_s != self.instant_s:  # it can wait no longer
            self.align(waiting_s)
            return True
        return False

    cdef void keep(self, const View* view) noexcept nogil:
        cdef Reel* reel = &self.reels[view.camera]
        cdef Shot shot = reel.shots[KEPT - 1]
        cdef int k, b, label
        if reel.count and not view.t_s > reel.shots[0].view.t_s:  # its clock was set back
            reel.count = 0
        shot.view.t_s, shot.view.count, shot.linked = view.t_s, min(view.count, <int>MAX_BLOBS), False
        shot.view.extra = NULL
        if view.extra != NULL:
            shot.view.extra = <double*>memcpy(shot.extra, view.extra, 3 * shot.view.count * sizeof(double))
        for b in range(shot.view.count):
            label = view.labels[b] if view.labels != NULL else FREE
            shot.view.labels[b] = label if FREE <= label < MAX_LABELS else SPOILT
            shot.view.xy[2 * b], shot.view.xy[2 * b + 1] = view.xy[2 * b], view.xy[2 * b + 1]
            if not isfinite(view.xy[2 * b] + view.xy[2 * b + 1]):
                shot.view.xy[2 * b], shot.view.xy[2 * b + 1], shot.view.labels[b] = -1, -1, SPOILT
        for k in range(KEPT - 1, 0, -1):
            reel.shots[k] = reel.shots[k - 1]
        reel.shots[0] = shot
        reel.count = min(reel.count + 1, <int>KEPT)
        reel.period_s = INFINITY
        for k in range(1, reel.count):
            reel.period_s = min(reel.period_s, reel.shots[k - 1].view.t_s - reel.shots[k].view.t_s)

    cdef void find_period(self, double t_s) noexcept nogil:
        """That of the second fastest running camera, since a point takes two; 0 while none is known."""
        cdef double first = INFINITY, second = INFINITY
        cdef const Reel* reel
        cdef int c
        for c in range(self.camera_count):
            reel = &self.reels[c]
            if self.cameras[c].trusted and reel.count > 1 and reel.period_s < LONGEST_PERIOD_S:
                if t_s - reel.shots[0].view.t_s < 2.5 * reel.period_s:
                    first, second = min(first, reel.period_s), min(second, max(first, reel.period_s))
        self.period_s = second if second < INFINITY else first if first < INFINITY else 0

    cdef bint begins_instant(self, double t_s, const View* views, int count) noexcept nogil:
        """The cameras that marked the last instant mark the next. If they miss it, any other does."""
        cdef double elapsed = t_s - self.instant_s
        cdef int v, in_step = 0
        cdef bint begins
        cdef Reel* reel
        for v in range(count):
            in_step += self.reels[views[v].camera].astray < ASTRAY
        begins = count > 0 and (
            in_step > 1 or elapsed < 0 or elapsed > (0.8 if in_step else 1.1) * self.period_s
        )
        for v in range(count):
            reel = &self.reels[views[v].camera]
            reel.astray = max(reel.astray - 1, 0) if begins else ASTRAY
        return begins

    cdef bint complete(self, double instant_s, double now_s) noexcept nogil:
        cdef const Reel* reel
        cdef double last_s, period_s
        cdef int c
        for c in range(self.camera_count):
            reel = &self.reels[c]
            if self.cameras[c].trusted and reel.astray:
                last_s, period_s = reel.shots[0].view.t_s, reel.period_s if reel.count > 1 else self.period_s
                if (
                    last_s < instant_s - 0.02 * self.period_s
                    and now_s < last_s + 1.5 * period_s  # not overdue
                    and last_s + period_s < instant_s + 1.1 * self.period_s  # nor too slow to wait for
                ):
                    return False
        return True

    cdef void align(self, double t_s) noexcept nogil:
        cdef const Reel* reel
        cdef const Shot* shot
        cdef View* view
        cdef double line_time_s, lead_s
        cdef int c, age, b, used = 0
        self.t_s, self.count = t_s, 0
        for c in range(self.camera_count):
            reel, line_time_s = &self.reels[c], self.cameras[c].line_time_s
            if not self.cameras[c].trusted or reel.count == 0:
                continue
            age = 0  # of its first frame that is not before the instant, or else of its last
            while age + 1 < reel.count and reel.shots[age + 1].view.t_s > t_s - 0.02 * self.period_s - SAME_TIME_S:
                age += 1
            shot = &reel.shots[age]
            lead_s = shot.view.t_s - t_s
            if not -0.4 * self.period_s - 1e-3 < lead_s < 1.1 * self.period_s + 1e-3:
                continue
            view = &self.views[self.count]
            view[0] = shot.view
            view.t_s = t_s
            self.doubts_px[self.count] = self.no_doubts
            if line_time_s != 0 or fabs(lead_s) > SAME_TIME_S:
                self.follow(c, age + 1)
                self.follow(c, age)
                view.xy, self.doubts_px[self.count] = self.moved_xy + 2 * used, self.doubts + used
                for b in range(view.count):
                    self.doubts[used + b] = read_off(shot, b, line_time_s, t_s, view.xy + 2 * b)
                used += view.count
            self.count += 1

    cdef void follow(self, int camera, int age) noexcept nogil:
        """Links a frame to the one before it, once."""
        cdef Reel* reel = &self.reels[camera]
        cdef Shot* shot = &reel.shots[0] + age
        cdef int b
        if age >= reel.count or (shot.linked and age + 1 < reel.count):
            return
        shot.linked = True
        for b in range(shot.view.count):
            shot.earlier[b] = -1
        if age + 1 < reel.count and shot.view.t_s - shot[1].view.t_s < min(3.5 * reel.period_s, LONGEST_PERIOD_S):
            link(shot + 1, shot, self.cameras[camera].lens.fx, &self.room)
