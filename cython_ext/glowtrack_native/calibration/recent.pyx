"""Each camera's latest frames and each body's latest pose, and where the one shows the other.

Blobs are labelled here from the poses alone, so a camera that the tracker cannot use still gives evidence.
"""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, rint
from libc.stdint cimport int32_t

from ..geometry.cameras cimport Camera, in_image, project
from ..geometry.linalg cimport add_scaled, cross, distance2, quat_to_matrix, rotate
from ..geometry.memory cimport reserve
from .camera_terms cimport OFFSET, TERMS
from .keyframe_fit cimport place_marker
from .patterns cimport PATTERN, find_pattern

cdef double MERGED_PX = 4
cdef double MOST_STRAY_S = 0.015
cdef double STRAIN = 2.2  # times the noise
cdef double LIVE_S = 0.07  # for which a pose is carried on


cdef inline void note_interval(Feed* feed, double t_s) noexcept nogil:
    """Learns the frame period, and how far stamps stray from it. A lost frame is no jitter, nor is a new rate."""
    cdef double interval_s = t_s - feed.latest_s, periods, stray_s
    feed.latest_s = t_s
    if not 0 < interval_s < 0.25:
        return
    feed.odd += 1
    if not fabs(interval_s - feed.interval_s) < 0.1 * interval_s < 0.5 * fabs(interval_s - feed.period_s):
        feed.odd = 0
    feed.interval_s = interval_s
    if not feed.period_s or feed.odd == 2:
        feed.period_s, feed.jitter_s2 = interval_s, 0
    periods = max(1.0, rint(interval_s / feed.period_s - 0.2))
    stray_s = min(fabs(interval_s - periods * feed.period_s), MOST_STRAY_S)
    feed.period_s += 0.02 * max(-0.5 * feed.period_s, min(interval_s - feed.period_s, 0.5 * feed.period_s))
    if periods == 1:
        feed.jitter_s2 += 0.02 * (0.5 * stray_s * stray_s - feed.jitter_s2)


cdef class Recent:
    """The bodies have so many markers, with these means. `dtype` is POSE_ROW."""

    def __init__(self, Keyframes keyframes, counts, centres, dtype):
        cdef int i
        self.memory, self.keyframes, self.counts, self.centres = [], keyframes, counts, centres
        self.body_count, self.row_size, self.pose_at = len(counts), dtype.itemsize, dtype.fields["position"][1]
        self.error_at = dtype.fields["error_px"][1]
        self.cameras, self.live_s, self.calm_s = keyframes.cameras, LIVE_S, -INFINITY
        self.frames, self.earlier = [None] * self.cameras, [None] * self.cameras
        self.bodies = <Latest*>reserve(self.memory, self.body_count, sizeof(Latest))
        for i in range(self.body_count):
            self.bodies[i].t_s = self.bodies[i].tracked_s = -INFINITY
        for i in range(self.cameras):
            self.feeds[i].latest_s = -INFINITY

    def set_camera(self, int camera, bint in_use, bint solving):
        """A camera that is left out and being solved is looked through as it is on trial."""
        cdef Feed* feed = &self.feeds[range(self.cameras)[camera]]
        self.in_use += in_use - feed.in_use
        feed.in_use, feed.solving = in_use, solving

    def pause(self, double seconds):
        """No keyframe is taken and no jump looked for, while the tracker gets used to a change."""
        self.calm_s = max(self.calm_s, self.t_s + seconds)

    def latest_frames(self, int camera):
        """The earlier first; None unless they are fresh."""
        if self.earlier[range(self.cameras)[camera]] is None or not self.fresh(camera):
            return None
        return self.earlier[camera], self.frames[camera]

    def snapshot(self, int camera, bodies):
        """These bodies' markers at the time of a camera's latest frame, the body of each, and that frame's blobs."""
        cdef double R[9]
        cdef double arm[3]
        cdef double point[3]
        cdef double velocity[3]
        cdef const Camera* seen_by = &self.keyframes.used.cameras[range(self.cameras)[camera]]
        cdef double t_s = self.feeds[camera].latest_s + seen_by.line_time_s * seen_by.height / 2
        cdef int b, m
        markers, owners = [], []
        for b in range(self.body_count if self.fresh(camera) else 0):
            if self.live(b) and b in bodies:
                quat_to_matrix(self.bodies[b].pose.q, R)
                for m in range(self.counts[b]):
                    rotate(R, &self.keyframes.markers[b, m, 0], arm)
                    place_marker(&self.bodies[b].pose, arm, t_s - self.bodies[b].t_s, point, velocity)
                    markers.append(point)
                    owners.append(b)
        return (np.array(markers), np.array(owners, np.intc), self.frames[camera][2]) if markers else None

    def pairs(self, int camera):
        """The markers (n, 3) whose patterns lie anywhere in a camera's latest frame, and their blobs (n, 2)."""
        cdef Pattern pattern
        cdef int b, m
        rows = []
        if self.frames[range(self.cameras)[camera]] is not None:
            self.load(self.frames[camera])
            for b in range(self.body_count):
                if self.find(camera, b, FAR_PX, &pattern):
                    for m in range(pattern.count):
                        if pattern.blobs[m] >= 0:
                            rows.append([pattern.world[3 * m], pattern.world[3 * m + 1], pattern.world[3 * m + 2]])
                            rows[len(rows) - 1] += self.xy[2 * pattern.blobs[m]], self.xy[2 * pattern.blobs[m] + 1]
        return np.split(np.reshape(rows, (-1, 5)), [3], axis=1)

    cdef int note(self, tuple view) except -1:
        """Returns its camera."""
        cdef int c = view[1]
        if not 0 <= c < self.cameras:
            raise IndexError("no such camera")
        self.earlier[c] = self.frames[c]
        self.frames[c] = view
        note_interval(&self.feeds[c], (<int64_t>view[0] - self.epoch_ns) * 1e-9)
        if self.feeds[c].in_use:
            self.live_s = max(LIVE_S, 1.5 * self.feeds[c].period_s)
        return c

    cdef int follow(self, object rows) except -1:
        """Notes the poses that this step's blobs gave. A row begins with its status and its number of rays."""
        cdef Py_buffer buffer
        cdef const char* row
        cdef Pose* pose
        cdef double R[9]
        cdef double arm[3]
        cdef double swing[3]
        cdef int b
        PyObject_GetBuffer(rows, &buffer, PyBUF_SIMPLE)
        for b in range(min(self.body_count, buffer.len // self.row_size)):
            row, pose = <const char*>buffer.buf + b * self.row_size, &self.bodies[b].pose
            if (<const int32_t*>row)[0] and (<const int32_t*>row)[1] >= 3:
                if not self.live(b):
                    self.bodies[b].found_s = self.t_s
                pose[0], self.bodies[b].t_s = (<const Pose*>(row + self.pose_at))[0], self.t_s
                if (<const int32_t*>row)[0] == TRACKED:
                    self.bodies[b].tracked_s = self.t_s
                self.bodies[b].origin, self.bodies[b].origin_v = pose.p, pose.v
                self.bodies[b].rays = (<const int32_t*>row)[1]
                quat_to_matrix(pose.q, R)
                rotate(R, &self.centres[b, 0], arm)
                cross(pose.w, arm, swing)
                add_scaled(pose.p, 1, arm)
                add_scaled(pose.v, 1, swing)
        PyBuffer_Release(&buffer)
        return 0

    cdef int uneventful(self, object rows) except -1:
        """1 if every body has gone on as before, with all its rays. No camera's image has then jumped."""
        cdef Py_buffer buffer
        cdef const char* row
        cdef const Latest* latest
        cdef const Camera* camera
        cdef double expected[3]
        cdef double stray2, most_px = 0.3 + 2 * self.noise_px
        cdef bint calm = True
        cdef int b, c
        PyObject_GetBuffer(rows, &buffer, PyBUF_SIMPLE)
        for b in range(min(self.body_count, buffer.len // self.row_size)):
            row, latest = <const char*>buffer.buf + b * self.row_size, &self.bodies[b]
            if (<const int32_t*>row)[0] and (<const double*>(row + self.error_at))[0] > STRAIN * self.noise_px:
                self.strained = True
            if not self.live(b):
                continue
            calm &= (<const int32_t*>row)[1] >= latest.rays
            expected = latest.origin
            add_scaled(expected, self.t_s - latest.t_s, latest.origin_v)
            stray2 = distance2(expected, <const double*>(row + self.pose_at)) / (most_px * most_px)
            for c in range(self.cameras):
                camera = &self.keyframes.used.cameras[c]
                if self.feeds[c].in_use:
                    calm &= stray2 * camera.lens.fx * camera.lens.fx < distance2(expected, camera.centre)
        PyBuffer_Release(&buffer)
        return calm and not self.strained

    cdef int load(self, tuple view) except -1:
        cdef Py_buffer buffer
        cdef const char* row
        cdef int b
        PyObject_GetBuffer(view[2], &buffer, PyBUF_STRIDES)
        self.blob_count = 0
        if buffer.ndim == 2 and buffer.shape[1] == 2 and buffer.itemsize == sizeof(double):
            self.blob_count = min(buffer.shape[0], <Py_ssize_t>MAX_BLOBS)
        for b in range(self.blob_count):
            row = <const char*>buffer.buf + b * buffer.strides[0]
            self.xy[2 * b], self.xy[2 * b + 1] = (<const double*>row)[0], (<const double*>(row + buffer.strides[1]))[0]
        PyBuffer_Release(&buffer)
        self.frame_s = (<int64_t>view[0] - self.epoch_ns) * 1e-9
        return 0

    cdef bint live(self, int body) noexcept nogil:
        return fabs(self.t_s - self.bodies[body].t_s) <= self.live_s + self.held_s

    cdef bint fresh(self, int camera) noexcept nogil:
        return fabs(self.feeds[camera].latest_s - self.t_s) <= self.live_s

    cdef bint find(self, int camera, int body, double reach_px, Pattern* pattern) noexcept nogil:
        """A body's pattern in the loaded frame, which is that camera's."""
        self.expect(camera, body, pattern)
        return find_pattern(pattern, self.xy, self.blob_count, reach_px, self.noise_px, self.held_s > 0)

    cdef void expect(self, int camera, int body, Pattern* pattern) noexcept nogil:
        """Where the loaded frame should show a body, less the markers that may have merged."""
        cdef const Camera* seen_by = &self.keyframes.used.cameras[camera]
        cdef const Latest* latest = &self.bodies[body]
        cdef double after_s = self.frame_s - latest.t_s
        cdef double R[9]
        cdef double arm[3]
        cdef double velocity[3]
        cdef double* xy
        cdef double* point
        cdef int m, i, n = 0, kept = 0
        cdef bint merged[PATTERN]
        pattern.count = 0
        if not self.feeds[camera].in_use and self.feeds[camera].solving:
            seen_by = &self.keyframes.trial.cameras[camera]
            i = TERMS * camera + OFFSET
            after_s += self.keyframes.trial.terms[i] - self.keyframes.used.terms[i]
        if not seen_by.trusted or not self.live(body):
            return
        quat_to_matrix(latest.pose.q, R)
        for m in range(self.counts[body]):
            xy, point = &pattern.xy[2 * n], &pattern.world[3 * n]
            rotate(R, &self.keyframes.markers[body, m, 0], arm)
            place_marker(&latest.pose, arm, after_s, point, velocity)
            if not project(seen_by, point, xy, NULL) or not in_image(seen_by, xy):
                continue
            if seen_by.line_time_s:
                add_scaled(point, xy[1] * seen_by.line_time_s, velocity)
                project(seen_by, point, xy, NULL)
            pattern.markers[n], merged[n] = m, False
            for i in range(n):
                if (xy[0] - pattern.xy[2 * i]) ** 2 + (xy[1] - pattern.xy[2 * i + 1]) ** 2 < MERGED_PX * MERGED_PX:
                    merged[i] = merged[n] = True
            n += 1
            if n == PATTERN:
                break
        for m in range(n):
            if not merged[m]:
                pattern.markers[kept] = pattern.markers[m]
                pattern.xy[2 * kept], pattern.xy[2 * kept + 1] = pattern.xy[2 * m], pattern.xy[2 * m + 1]
                for i in range(3):
                    pattern.world[3 * kept + i] = pattern.world[3 * m + i]
                kept += 1
        pattern.count = kept
