"""Recalibration's slow share of each step: takes keyframes of the moving bodies, and has them summed."""

from math import gcd

from libc.math cimport INFINITY, fabs, floor, log2, rint, sqrt
from libc.stdint cimport int64_t

from ..geometry.blob_noise cimport set_extra
from ..geometry.linalg cimport add_scaled, distance2, quat_turn
from ..geometry.memory cimport reserve
from .camera_terms cimport OFFSET, TERMS
from .keyframe_fit cimport VIEWS, Keyframe, Sighting
from .patterns cimport Pattern
from .recent cimport FAR_PX, NEAR_PX, Feed, Latest, Recent

cdef double CELLS = 16  # across the distance from a body to the cameras
cdef double RETRY_S = 0.05
cdef double STILL_S = 0.5  # between the keyframes of a body that stays where it is


cdef struct Taken:  # a body's last keyframe
    double t_s
    double at[3]


cdef class Collector:
    """A keyframe is taken every `period_s`, and a sweep sums `sweep_hz` in a second."""

    cdef list memory
    cdef Recent recent
    cdef Taken* taken
    cdef int next_body, next_camera, stride
    cdef double t_s, tried_s, kept_s, credit
    cdef bint took  # a keyframe, in the last step
    cdef public double period_s, sweep_hz

    def __init__(self, Recent recent, double sweep_hz):
        cdef int b
        self.memory, self.recent, self.sweep_hz, self.tried_s = [], recent, sweep_hz, -INFINITY
        self.stride = <int>(0.382 * recent.cameras) + 1  # the golden section, so that any few stand all around
        while gcd(self.stride, recent.cameras) > 1:
            self.stride += 1
        self.taken = <Taken*>reserve(self.memory, recent.body_count, sizeof(Taken))
        for b in range(recent.body_count):
            self.taken[b].t_s = -INFINITY

    def collect(self, rows):
        """For the step that the lookout was last shown. A keyframe is summed in the next, to keep both short.

        True if one of two cameras has just given a surprise, which cannot wait.
        """
        cdef double due_s, period_s
        cdef bint may_put_off = not self.took
        cdef Recent recent = self.recent
        self.credit = min(self.credit, 0.0) + self.sweep_hz * max(0.0, min(recent.t_s - self.t_s, 0.1))
        self.t_s, self.took = recent.t_s, False
        if not recent.held_s:
            recent.follow(rows)
            period_s = min(self.period_s, RETRY_S) if recent.strained else self.period_s
            due_s = max(self.kept_s + period_s, self.tried_s + min(period_s, RETRY_S), recent.calm_s)
            self.took = recent.has_frames and self.t_s >= due_s and self.take_keyframe()
        if not (self.took and may_put_off):  # a slow rig takes one in every step
            self.credit -= recent.keyframes.work(<int>(self.credit + 0.99) + self.took)
        return self.took and recent.in_use == 2 and recent.keyframes.surprised

    def unmatched_s(self):
        """For how long no two cameras have shown the same body."""
        return self.t_s - self.kept_s

    cdef int take_keyframe(self) except -1:
        """1 if the next body has moved, and gave one. The cameras take turns, and those being solved come first."""
        cdef Keyframe keyframe
        cdef Sighting moved
        cdef Recent recent = self.recent
        cdef const Latest* latest
        cdef Taken* taken
        cdef double turn[3]
        cdef double range_m = 0, cell_m, mean_s = 0
        cdef int _, i, j, c, first, views = 0, cameras = recent.cameras
        self.tried_s = recent.t_s
        for _ in range(recent.body_count):
            self.next_body = (self.next_body + 1) % recent.body_count
            if recent.live(self.next_body):
                break
        latest, taken = &recent.bodies[self.next_body], &self.taken[self.next_body]
        if not recent.live(self.next_body) or not recent.in_use:
            return 0
        for c in range(cameras):
            if recent.feeds[c].in_use:
                range_m += sqrt(distance2(latest.pose.p, recent.keyframes.used.cameras[c].centre)) / recent.in_use
        cell_m = 2 ** rint(log2(max(range_m, 0.01) / CELLS))
        if distance2(latest.pose.p, taken.at) < (cell_m / 8) ** 2 and recent.t_s - taken.t_s < STILL_S:
            return 0
        keyframe.body, keyframe.count, keyframe.pose, keyframe.cell = self.next_body, 0, latest.pose, 0
        self.next_camera = (self.next_camera + 1) % cameras
        for first in range(2):
            for i in range(cameras):
                c = (self.next_camera + i * self.stride) % cameras
                if views < (VIEWS if first else VIEWS - 2) and recent.feeds[c].solving != first:
                    views += self.add_view(&keyframe, c)
        if views < 2:
            return 0
        for i in range(keyframe.count):  # a stable sort by camera
            moved, j = keyframe.sightings[i], i
            mean_s += moved.after_s / keyframe.count
            while j and keyframe.sightings[j - 1].camera > moved.camera:
                keyframe.sightings[j] = keyframe.sightings[j - 1]
                j -= 1
            keyframe.sightings[j] = moved
        for i in range(keyframe.count):
            keyframe.sightings[i].after_s -= mean_s
        for i in range(3):
            keyframe.cell = keyframe.cell * 4096 + <int64_t>floor(max(-2e3, min(latest.pose.p[i] / cell_m, 2e3)))
            turn[i] = mean_s * latest.pose.w[i]
        add_scaled(keyframe.pose.p, mean_s, latest.pose.v)
        quat_turn(keyframe.pose.q, turn)
        taken.t_s, taken.at = recent.t_s, latest.pose.p
        recent.keyframes.add(&keyframe)
        self.kept_s = recent.t_s
        return 1

    cdef int add_view(self, Keyframe* keyframe, int camera) except -1:
        """1 if the camera's two latest frames both show the body, and so were added."""
        cdef Recent recent = self.recent
        cdef const Feed* feed = &recent.feeds[camera]
        cdef const double[:, :] extras
        cdef Sighting* seen
        cdef Pattern pattern
        cdef double[3] extra
        cdef double offset_s = recent.keyframes.used.terms[TERMS * camera + OFFSET]
        cdef int k, m, i, blob, count = keyframe.count
        if recent.earlier[camera] is None or not (feed.in_use or feed.solving):
            return 0
        for k in range(2):
            view = recent.frames[camera] if k else recent.earlier[camera]
            recent.load(view)
            if fabs(recent.frame_s - recent.t_s) > 2.5 * feed.period_s + 0.02 * (not feed.in_use):
                return 0
            if not recent.find(camera, keyframe.body, FAR_PX if feed.solving or feed.failing else NEAR_PX, &pattern):
                return 0
            extras = view[4]
            for m in range(pattern.count):
                blob = pattern.blobs[m]
                if blob < 0:
                    continue
                seen, count = &keyframe.sightings[count], count + 1
                seen.camera, seen.marker = camera, pattern.markers[m]
                seen.after_s = recent.frame_s - offset_s - recent.bodies[keyframe.body].t_s
                seen.xy[0], seen.xy[1] = recent.xy[2 * blob], recent.xy[2 * blob + 1]
                extra = [0, 0, 0]
                if extras is not None and blob < extras.shape[0] and extras.shape[1] == 3:
                    set_extra(extra, extras[blob, 0], extras[blob, 1], extras[blob, 2])
                for i in range(3):
                    seen.extra[i] = extra[i]
        keyframe.count = count
        return 1
