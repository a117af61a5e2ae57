"""Recalibration's share of each step: checks that cameras still show the tracked bodies, and gathers keyframes.

It labels blobs by itself, from the poses alone, so a camera that the tracker cannot use still gives evidence.
"""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, floor, hypot, log2, rint, sqrt
from libc.stdint cimport int32_t

from ..geometry.cameras cimport in_image, project
from ..geometry.linalg cimport add_scaled, cross, distance2, quat_to_matrix, quat_turn, rotate
from ..geometry.memory cimport reserve
from .camera_terms cimport OFFSET, TERMS
from .keyframes cimport VIEWS, Sighting, place_marker
from .patterns cimport PATTERN, find_pattern

cdef double KNOCK_PX = 1.5  # a smaller shift is left to the adjustment of all cameras
cdef double NEAR_PX = 12
cdef double FAR_PX = 400
cdef double MERGED_PX = 4
cdef double LIVE_S = 0.07  # for which a pose is carried on
cdef double JUMP_S = 0.11  # in which a jump must be judged
cdef double CELLS = 16  # across the distance from a body to the cameras
cdef double STILL_S = 0.5  # between the keyframes of a body that stays where it is
cdef double KNOWN_S = 0.2  # for which a body must have been followed to show a jump
cdef double LASTING_S = 0.35  # a small shift that ends sooner may be a flaw of the lens in one part of the image
cdef double ROUGH_S = 1  # for which a poorly predicted pose makes a jump harder to believe
cdef int EXAMINED = 8  # bodies
cdef int PRESSED = 64  # failed probes up to which a camera is probed in every frame


cdef inline void note_interval(Watch* watch, double t_s) noexcept nogil:
    """Learns the frame period, and how far stamps stray from it. A lost frame is no jitter."""
    cdef double interval_s = t_s - watch.latest_s, periods, stray_s
    watch.latest_s = t_s
    if not 0 < interval_s < 0.25:
        return
    if not watch.period_s:
        watch.period_s = interval_s
    periods = max(1.0, rint(interval_s / watch.period_s - 0.2))
    stray_s = interval_s - periods * watch.period_s
    watch.period_s += 0.02 * max(-0.5 * watch.period_s, min(interval_s - watch.period_s, 0.5 * watch.period_s))
    if periods == 1:
        watch.jitter_s2 += 0.02 * (0.5 * stray_s * stray_s - watch.jitter_s2)


cdef class Lookout:
    """`effort` is the sightings to sweep for each blob that comes, and `effort_hz` those for each second besides."""

    def __init__(self, Keyframes keyframes, counts, centres, dtype):
        cdef int i
        self.memory, self.keyframes, self.counts, self.centres = [], keyframes, counts, centres
        self.body_count, self.row_size, self.pose_at = len(counts), dtype.itemsize, dtype.fields["position"][1]
        self.frames, self.earlier = [None] * keyframes.cameras, [None] * keyframes.cameras
        self.bodies = <Latest*>reserve(self.memory, self.body_count, sizeof(Latest))
        self.jumping, self.jumped, self.live_s = -1, -1, LIVE_S
        self.keyframe_s = self.calm_s = -INFINITY
        for i in range(self.body_count):
            self.bodies[i].t_s = self.bodies[i].kept_s = -INFINITY
        for i in range(keyframes.cameras):
            self.watches[i].latest_s = -INFINITY

    def set_camera(self, int camera, bint in_use, bint solving):
        """A camera that is left out and being solved is looked through as it is on trial."""
        cdef Watch* watch = &self.watches[range(self.keyframes.cameras)[camera]]
        self.in_use += in_use - watch.in_use
        watch.in_use, watch.solving = in_use, solving
        watch.failed = watch.shifted = 0

    def pause(self, double seconds):
        """Takes no keyframes and looks for no jump for so long, while the tracker gets used to a change."""
        self.calm_s = self.t_s + seconds

    def overhear(self, tuple view):
        """Takes a frame that is in no step, since its camera has no pose."""
        cdef int c = range(self.keyframes.cameras)[view[1]]
        self.earlier[c], self.frames[c] = self.frames[c], view
        note_interval(&self.watches[c], (<int64_t>view[0] - self.epoch_ns) * 1e-9)
        if self.watches[c].failed < PRESSED or c == self.next_view:
            self.load(view)
            self.probe(c)

    def watch(self, int64_t epoch_ns, int64_t t_ns, list views, rows):
        """Is shown each step. True if a camera has jumped."""
        cdef Py_buffer buffer
        cdef tuple view
        cdef Watch* watch
        cdef int v, c, blobs = 0, count = len(views), cameras = self.keyframes.cameras
        if len(rows) != self.body_count:
            raise ValueError("each body needs a row")
        self.credit = min(self.credit, 0.0) + self.effort_hz * max(0.0, min((t_ns - epoch_ns) * 1e-9 - self.t_s, 0.1))
        self.epoch_ns, self.t_s = epoch_ns, (t_ns - epoch_ns) * 1e-9
        if self.jumping >= 0 and not 0 <= self.t_s - self.jump_s <= JUMP_S:
            self.jumping = -1
        for v in range(count):
            view = views[v]
            c = view[1]
            if not 0 <= c < cameras:
                raise IndexError("no such camera")
            watch, blobs = &self.watches[c], blobs + len(view[2])
            self.earlier[c], self.frames[c] = self.frames[c], view
            note_interval(watch, (<int64_t>view[0] - epoch_ns) * 1e-9)
            self.live_s = max(LIVE_S, 1.5 * watch.period_s)
            if self.in_use == 2 or 0 < watch.failed < PRESSED or c == self.next_view:
                self.load(view)
                if self.jumping < 0:
                    self.probe(c)
                if self.jumping >= 0 and watch.in_use:
                    self.judge_jump(c)
        if count:
            self.next_view = (self.next_view + 1 + (self.t_s * 977 % 7 < 1)) % cameras  # out of step with any camera
        if self.jumped >= 0:
            return True
        if self.jumping < 0:
            PyObject_GetBuffer(rows, &buffer, PyBUF_SIMPLE)
            if buffer.len == self.body_count * self.row_size:
                self.follow(<const char*>buffer.buf)
            PyBuffer_Release(&buffer)
            if count and self.t_s >= max(self.keyframe_s + self.keyframe_period_s, self.calm_s):
                self.take_keyframe()
                return False
        self.credit += self.effort * blobs
        self.credit -= self.keyframes.work(<int>self.credit)
        return False

    def unmatched_s(self):
        """For how long no two cameras have shown the same body."""
        return self.t_s - self.kept_s

    def leap_px(self, int camera):
        cdef const Watch* watch = &self.watches[range(self.keyframes.cameras)[camera]]
        return watch.leap_px if watch.leap_s > self.kept_s - 1 else 0

    def latest_frames(self, int camera):
        """The earlier first; None unless they are fresh."""
        if self.earlier[range(self.keyframes.cameras)[camera]] is None:
            return None
        fresh = fabs(self.watches[camera].latest_s - self.t_s) <= self.live_s
        return (self.earlier[camera], self.frames[camera]) if fresh else None

    def misfits(self):
        """The cameras that have stopped showing the bodies."""
        cdef int c, live = 0
        for c in range(self.body_count):
            live += self.live(c)
        return [c for c in range(self.keyframes.cameras if live else 0) if self.watches[c].failed >= max(8, 2 * live)]

    def examine(self, int camera):
        """Whether a misfit shows the bodies' patterns shifted, and how many others, up to two, vouch for a body."""
        cdef const Watch* watch = &self.watches[range(self.keyframes.cameras)[camera]]
        cdef double least_px = KNOCK_PX * (1 if self.t_s - watch.failed_s > LASTING_S else 3)
        cdef double shift_px, others_px
        cdef int i, b, other, most = 0, tried = 0
        cdef bint shifted = False
        for i in range(self.body_count):
            b = (watch.next_body + i) % self.body_count
            self.bodies[b].witnesses, others_px = 0, 0
            if not self.live(b) or tried == EXAMINED:
                continue
            tried += 1
            for other in range(self.keyframes.cameras):
                if other != camera and self.watches[other].in_use and self.bodies[b].witnesses < 2:
                    shift_px = self.shift_px(other, b, NEAR_PX)
                    if shift_px < 2 * KNOCK_PX + 3 * self.noise_px:
                        self.bodies[b].witnesses += 1
                        others_px += shift_px / 2
            most = max(most, self.bodies[b].witnesses)
            if self.bodies[b].witnesses >= min(2, self.in_use - watch.in_use) and not shifted:
                shifted = max(least_px, 3 * others_px) < self.shift_px(camera, b, FAR_PX) < INFINITY
        return shifted and watch.shifted >= 6 and 3 * watch.shifted >= min(watch.failed, PRESSED), most

    def snapshot(self, int camera, int witnesses):
        """After `examine`, the markers of the bodies with so many witnesses, their bodies, and the camera's blobs."""
        cdef double R[9]
        cdef double arm[3]
        cdef double point[3]
        cdef double velocity[3]
        cdef const Camera* seen_by = &self.keyframes.used.cameras[range(self.keyframes.cameras)[camera]]
        cdef double middle_s = seen_by.line_time_s * seen_by.height / 2
        cdef int b, m
        if self.frames[camera] is None or fabs(self.watches[camera].latest_s - self.t_s) > self.live_s:
            return None
        markers, owners = [], []
        for b in range(self.body_count):
            if self.live(b) and self.bodies[b].witnesses >= witnesses:
                quat_to_matrix(self.bodies[b].pose.q, R)
                for m in range(self.counts[b]):
                    rotate(R, &self.keyframes.markers[b, m, 0], arm)
                    place_marker(
                        &self.bodies[b].pose,
                        arm,
                        self.watches[camera].latest_s + middle_s - self.bodies[b].t_s,
                        point,
                        velocity,
                    )
                    markers.append(point)
                    owners.append(b)
        return (np.array(markers), np.array(owners, np.intc), self.frames[camera][2]) if markers else None

    def pairs(self, int camera):
        """The markers (n, 3) whose patterns lie anywhere in a camera's latest frame, and their blobs (n, 2)."""
        cdef Pattern pattern
        cdef int b, m
        rows = []
        if self.frames[range(self.keyframes.cameras)[camera]] is not None:
            self.load(self.frames[camera])
            for b in range(self.body_count):
                self.expect(camera, b, &pattern)
                if find_pattern(&pattern, self.xy, self.blob_count, FAR_PX, self.noise_px):
                    for m in range(pattern.count):
                        if pattern.blobs[m] >= 0:
                            rows.append([pattern.world[3 * m], pattern.world[3 * m + 1], pattern.world[3 * m + 2]])
                            rows[len(rows) - 1] += self.xy[2 * pattern.blobs[m]], self.xy[2 * pattern.blobs[m] + 1]
        return np.split(np.reshape(rows, (-1, 5)), [3], axis=1)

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

    cdef double shift_px(self, int camera, int body, double reach_px) except -1:
        """Of a body's pattern in a camera's latest frame. Infinite if it is not there."""
        cdef Pattern pattern
        if self.frames[camera] is None or fabs(self.watches[camera].latest_s - self.t_s) > self.live_s:
            return INFINITY
        self.load(self.frames[camera])
        self.expect(camera, body, &pattern)
        if not find_pattern(&pattern, self.xy, self.blob_count, reach_px, self.noise_px):
            return INFINITY
        return pattern.shift_px

    cdef bint live(self, int body) noexcept nogil:
        return fabs(self.t_s - self.bodies[body].t_s) <= self.live_s + JUMP_S * (self.jumping >= 0 or self.jumped >= 0)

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
        if not self.watches[camera].in_use and self.watches[camera].solving:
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

    cdef void probe(self, int camera) noexcept nogil:
        """Looks for the next body in the loaded frame, by its pose from before that frame."""
        cdef Watch* watch = &self.watches[camera]
        cdef Pattern pattern
        cdef double reach_px = FAR_PX if watch.failed > 1 or self.in_use == 2 else NEAR_PX
        cdef double rough_px
        cdef bint found
        cdef int _, c
        for _ in range(self.body_count):
            watch.next_body = (watch.next_body + 1) % self.body_count
            if self.live(watch.next_body):
                break
        if self.blob_count < 3 or not self.live(watch.next_body):
            return
        self.expect(camera, watch.next_body, &pattern)
        found = find_pattern(&pattern, self.xy, self.blob_count, reach_px, self.noise_px)
        rough_px = watch.roughest_px * max(0.0, 1 - watch.period_s / ROUGH_S)
        watch.roughest_px = max(rough_px, pattern.shift_px * found)
        if found and pattern.shift_px < max(KNOCK_PX, 3 * self.noise_px) + (self.in_use == 2) * watch.usual_px:
            watch.usual_px += 0.1 * (pattern.shift_px - watch.usual_px)
            watch.failed = watch.shifted = 0
            self.bodies[watch.next_body].fitted_s[camera] = self.t_s
            return
        if not watch.failed:
            watch.failed_s, watch.rough_px = self.t_s, rough_px
        if self.in_use == 2 and watch.in_use and watch.failed < 2 and self.t_s >= self.calm_s:
            self.jumping, self.jump_s, self.jump_body = camera, self.t_s, -1
            for c in range(self.keyframes.cameras):
                self.watches[c].found = self.watches[c].settled = 0
                self.watches[c].least_px, self.watches[c].most_px = INFINITY, 0
        if found and watch.failed < 3 and (pattern.shift_px > watch.leap_px or self.t_s > watch.leap_s + 1):
            watch.leap_px, watch.leap_s = pattern.shift_px, self.t_s
        watch.failed = min(watch.failed + 1, 1 << 20)
        watch.shifted = min(watch.shifted + found, PRESSED)

    cdef void judge_jump(self, int camera) noexcept nogil:
        """Two cameras cannot outvote each other, so the poses from before a jump are held against both.

        A camera has moved if every body has shifted in it and stays shifted alike, and none has in the other.
        """
        cdef Watch* watch = &self.watches[camera]
        cdef const Watch* jumping = &self.watches[self.jumping]
        cdef Pattern pattern
        cdef int b, tried = 0
        cdef bint fitted
        for b in range(self.body_count):
            if self.jump_s - self.bodies[b].found_s < KNOWN_S:
                continue
            self.expect(camera, b, &pattern)
            tried += pattern.count >= 3
            if tried > 4:
                break
            if not find_pattern(&pattern, self.xy, self.blob_count, FAR_PX, self.noise_px):
                continue
            watch.found += 1
            watch.least_px, watch.most_px = min(watch.least_px, pattern.shift_px), max(watch.most_px, pattern.shift_px)
            fitted = self.jump_s - self.bodies[b].fitted_s[camera] < (self.body_count + 1) * watch.period_s + LIVE_S
            if camera == self.jumping and fitted and self.jump_body in (-1, b):
                watch.settled = self.jump_body == b and (
                    hypot(pattern.shift[0] - watch.first[0], pattern.shift[1] - watch.first[1])
                    < 0.15 * pattern.shift_px + 2 * self.noise_px
                )
                self.jump_body, watch.first = b, pattern.shift
        if jumping.most_px and jumping.most_px < KNOCK_PX + 2 * jumping.rough_px or jumping.least_px < KNOCK_PX:
            self.jumping = -1
        elif jumping.settled:
            for b in range(self.keyframes.cameras):
                if b != self.jumping and self.watches[b].found > 1 and 3 * self.watches[b].most_px < jumping.most_px:
                    self.jumped, self.jumping = self.jumping, -1
                    return

    cdef void follow(self, const char* rows) noexcept nogil:
        """Notes the poses that this step's blobs gave. A row begins with its status and its number of rays."""
        cdef const int32_t* head
        cdef Pose* pose
        cdef double R[9]
        cdef double arm[3]
        cdef double swing[3]
        cdef int b
        for b in range(self.body_count):
            head, pose = <const int32_t*>(rows + b * self.row_size), &self.bodies[b].pose
            if head[0] and head[1] >= 3:
                if not self.live(b):
                    self.bodies[b].found_s = self.t_s
                pose[0], self.bodies[b].t_s = (<const Pose*>(rows + b * self.row_size + self.pose_at))[0], self.t_s
                quat_to_matrix(pose.q, R)
                rotate(R, &self.centres[b, 0], arm)
                cross(pose.w, arm, swing)
                add_scaled(pose.p, 1, arm)
                add_scaled(pose.v, 1, swing)

    cdef int take_keyframe(self) except -1:
        """Of the next body, if it has moved. The cameras take turns, and those being solved come first."""
        cdef Keyframe keyframe
        cdef Sighting moved
        cdef Latest* latest
        cdef double turn[3]
        cdef double range_m = 0, cell_m, mean_s = 0
        cdef int _, i, j, c, first, views = 0, cameras = self.keyframes.cameras
        self.keyframe_s = self.t_s
        for _ in range(self.body_count):
            self.next_body = (self.next_body + 1) % self.body_count
            if self.live(self.next_body):
                break
        latest = &self.bodies[self.next_body]
        if not self.live(self.next_body) or not self.in_use:
            return 0
        for c in range(cameras):
            if self.watches[c].in_use:
                range_m += sqrt(distance2(latest.pose.p, self.keyframes.used.cameras[c].centre)) / self.in_use
        cell_m = 2 ** rint(log2(max(range_m, 0.01) / CELLS))
        if distance2(latest.pose.p, latest.kept_at) < (cell_m / 8) ** 2 and self.t_s - latest.kept_s < STILL_S:
            return 0
        keyframe.body, keyframe.count, keyframe.pose, keyframe.cell = self.next_body, 0, latest.pose, 0
        self.next_camera = (self.next_camera + 1) % cameras
        for first in range(2):
            for i in range(cameras):
                c = (self.next_camera + (i // 2 if i % 2 == 0 else (cameras + i) // 2)) % cameras  # both sides in turn
                if views < (VIEWS if first else VIEWS - 2) and self.watches[c].solving != first:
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
        latest.kept_s, latest.kept_at = self.t_s, latest.pose.p
        self.keyframes.add(&keyframe)
        self.kept_s = self.t_s
        return 0

    cdef int add_view(self, Keyframe* keyframe, int camera) except -1:
        """1 if the camera's two latest frames both show the body, and so were added."""
        cdef const Watch* watch = &self.watches[camera]
        cdef Sighting* seen
        cdef Pattern pattern
        cdef double offset_s = self.keyframes.used.terms[TERMS * camera + OFFSET]
        cdef int k, m, count = keyframe.count
        if self.earlier[camera] is None or not (watch.in_use or watch.solving):
            return 0
        for k in range(2):
            self.load(self.frames[camera] if k else self.earlier[camera])
            if fabs(self.frame_s - self.t_s) > 2.5 * watch.period_s + 0.02 * (not watch.in_use):
                return 0
            self.expect(camera, keyframe.body, &pattern)
            if not find_pattern(
                &pattern, self.xy, self.blob_count, FAR_PX if watch.solving else NEAR_PX, self.noise_px
            ):
                return 0
            for m in range(pattern.count):
                if pattern.blobs[m] >= 0:
                    seen, count = &keyframe.sightings[count], count + 1
                    seen.camera, seen.marker = camera, pattern.markers[m]
                    seen.after_s = self.frame_s - offset_s - self.bodies[keyframe.body].t_s
                    seen.xy[0], seen.xy[1] = self.xy[2 * pattern.blobs[m]], self.xy[2 * pattern.blobs[m] + 1]
        keyframe.count = count
        return 1
