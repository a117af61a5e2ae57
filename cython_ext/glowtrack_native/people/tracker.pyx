"""Follows people through sets of unlabelled points.

In each set, markers first follow their own paths, and the skeleton is fitted to them. It then shows where the missing
ones should be. One part of each person is labelled anew with no past, as an audit, and at most one lost person is
searched for, which bounds a step's cost.
"""

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, M_PI, exp, isfinite, log, sqrt
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memcpy, memset

from ..geometry.linalg cimport (
    add_scaled, cross, distance2, dot, invert3, norm, quat_between, quat_turn, rotate, subtract,
)
from ..geometry.memory cimport reserve
from .search cimport MOST_POINTS, WIDEST, Beam, History, Labels, Pair, Point, Shape, Verdict
from .search cimport aim, companion_cost, decide, measure, propose
from .skeleton cimport MOST_MARKERS, MOST_SEGMENTS, STARTS, WHOLE, Model, Posture, Prior, Skeleton, Spread, Targets
from .skeleton cimport among, articulate, improve, judge, locate, miss, miss_cost, point_covariance, write_state

include "room.pxi"
include "following.pxi"
include "audits.pxi"
include "finding.pxi"
include "grading.pxi"


cdef void step(Room* room) noexcept nogil:
    cdef Person* person
    cdef int i, k, _
    for i in range(room.count):
        person = &room.people[i]
        if room.t_s - person.confirmed_s > room.predicted_limit_s + FRESH_S and person.present:
            memset(&person.labels, -1, sizeof(Labels))
            drop(room, person)
        if person.present:
            predict(person, room.dt)
            link_paths(room, person)
    settle(room, False)
    for i in range(room.count):
        if room.people[i].present:
            fit(room, &room.people[i])
            link_missing(room, &room.people[i])
    for _ in range(ROUNDS):  # each marker that is found shows better where the others are
        if not settle(room, True):
            break
        for i in range(room.count):
            if room.people[i].gained:
                fit(room, &room.people[i])
            if room.people[i].present:
                link_missing(room, &room.people[i])
    room.link_count = 0
    for i in range(room.count):
        person = &room.people[i]
        for _ in range(min(MOST_PARTS, max(1, <int>(room.dt / AUDIT_SPACING_S)))):
            k = part_due(room, person) if labelled(person.model, &person.labels, WHOLE) >= 4 else -1
            if k >= 0:
                audit(room, person, k)
    person = person_due(room)
    if person != NULL:
        find(room, person)
    for i in range(room.count):
        if room.people[i].present:
            conclude(room, &room.people[i])


cdef void step_labelled(Room* room, Person* person, const double* seen) noexcept nogil:
    """A step in which the labels are given. `seen` has a position or NaN for each marker."""
    cdef const Model* model = person.model
    cdef Posture posture
    cdef Labels given
    cdef int m
    room.point_count = model.markers
    for m in range(model.markers):
        memcpy(room.points[m].x, seen + 3 * m, 3 * sizeof(double))
        given.point[m], room.points[m].owner = m if isfinite(seen[3 * m]) else -1, 0
    person.labels = given
    if person.present:
        predict(person, room.dt)
        fit(room, person)
    if labelled(model, &given, person.parts[0]) >= 3 and (
        not person.present or labelled(model, &person.labels, WHOLE) < labelled(model, &given, WHOLE)
    ):
        memset(&posture, 0, sizeof(posture))
        fit_whole(room, person, &given, &posture, False)
        if not person.present or mean_cost(room, model, &given, &posture, WHOLE) < (
            mean_cost(room, model, &given, &person.posture, WHOLE) - 0.1
        ):
            person.labels = given
            begin(room, person, &posture, 0, 0)
            fit(room, person)
    if person.present:
        for m in range(model.markers):
            room.points[m].owner = 0
        conclude(room, person)


cdef struct PoseFields:  # byte offsets in a row
    int status, rays, position, quaternion, velocity, angular_rate, covariance, process_noise, score, reason


cdef struct PointFields:
    int id, position, covariance, views, body, marker


cdef void write_covariance(const Person* person, int s, double age_s, double* out) noexcept nogil:
    cdef const double* C = person.spread.twist[s]
    cdef double S[9]
    cdef double arm[3]
    cdef double turned[3]
    cdef int i, k
    memset(out, 0, 144 * sizeof(double))
    point_covariance(&person.posture, &person.spread, s, person.posture.p[s], S)
    subtract(person.posture.p[s], person.posture.p[0], arm)
    for i in range(3):
        cross(C + 6 * i + 21, arm, turned)
        for k in range(3):
            out[12 * i + k], out[12 * i + 39 + k] = S[3 * i + k], C[6 * i + 21 + k]
            out[12 * i + 36 + k] = out[12 * k + 3 + i] = C[6 * i + 18 + k] + turned[k]
    for i in range(6):
        out[13 * i] += age_s * (ROOT_NOISE if i < 3 else JOINT_NOISE)
        out[13 * i + 78] = out[13 * i] / COASTING_S ** 2


cdef class PeopleTracker:
    """`people` has for each person a Skeleton, its parts, its stubs, its labels, and angles that span the joints.

    `first_row` is the pose row of the first person's first segment. Fields of rows are found by name.
    """

    cdef Room* room
    cdef list memory
    cdef int first_row, rows
    cdef PoseFields pose
    cdef PointFields point
    cdef object pose_dtype, point_dtype
    cdef int views[MOST_POINTS]

    def __init__(self, people, int first_row, double predicted_limit_s, pose_dtype, point_dtype):
        cdef Person* person
        cdef Skeleton skeleton
        cdef const double[:, :, ::1] angles
        cdef int i, m, k
        self.memory, self.first_row, self.pose_dtype, self.point_dtype = [], first_row, pose_dtype, point_dtype
        self.pose = {name: field[1] for name, field in pose_dtype.fields.items()}
        self.point = {name: field[1] for name, field in point_dtype.fields.items()}
        self.room = <Room*>reserve(self.memory, 0, sizeof(Room))
        self.room.people = <Person*>reserve(self.memory, len(people), sizeof(Person))
        self.room.slot_sums = <double*>reserve(self.memory, len(people) * MOST_MARKERS, sizeof(double))
        self.room.count, self.room.predicted_limit_s, self.room.t_s = len(people), predicted_limit_s, -INFINITY
        self.room.alike[0] = -1
        codes = {}
        for i, (skeleton, parts, stubs, labels, angles) in enumerate(people):
            self.memory.append(skeleton)
            person = &self.room.people[i]
            person.model, person.part_count, person.first_row = &skeleton.model, len(parts), first_row + self.rows
            if not 0 < len(parts) <= MOST_PARTS or (angles.shape[1], angles.shape[2]) != (person.model.segments, 3):
                raise ValueError("the parts or angles do not fit the skeleton")
            self.rows += person.model.segments
            person.searched_s, person.stubs = -1e9, stubs
            for k in range(person.part_count):
                person.parts[k], person.audited_s[k] = parts[k], -1e9
            for m in range(person.model.markers):
                person.labels.point[m], person.markers[m].history.newest = -1, -1
                person.markers[m].code = codes.setdefault(labels[m], len(codes))
                for k in range(m):
                    person.markers[m].number += person.model.segment[k] == person.model.segment[m]
            measure(&person.shape, person.model, &angles[0, 0, 0], angles.shape[0])

    def label(self, double t_s, points):
        """Takes a set of points later than the last, and writes `body` and `marker` of those that it is sure of."""
        cdef Py_buffer buffer
        cdef Room* room = self.room
        cdef Py_ssize_t count = len(points), size = points.itemsize
        if points.dtype is not self.point_dtype and points.dtype != self.point_dtype:
            raise ValueError("points must be POINT_ROWs")
        if not t_s > room.t_s:
            return
        room.dt, room.t_s = min(t_s - room.t_s, 1.0), t_s
        PyObject_GetBuffer(points, &buffer, PyBUF_WRITABLE)
        with nogil:
            self.read_points(<char*>buffer.buf, count, size)
            step(room)
            self.write_labels(<char*>buffer.buf, size)
        PyBuffer_Release(&buffer)

    def follow(self, const double[::1] times_s, const double[:, :, ::1] seen, table):
        """Takes the first person through labelled frames, and fills `table` (frames, segments) with the poses.

        Returns the states, and their angles' variances (frames, segments, 3). Both are NaN where the person is lost.
        """
        cdef Room* room = self.room
        cdef Person* person = room.people
        cdef int f, count = times_s.shape[0], segments = person.model.segments
        cdef double[:, ::1] states = np.full((count, 4 + 3 * segments), np.nan)
        cdef double[:, :, ::1] variances = np.full((count, segments, 3), np.nan)
        if (seen.shape[0], seen.shape[1], seen.shape[2]) != (count, person.model.markers, 3):
            raise ValueError("seen must have the shape (frames, markers, 3)")
        for f in range(count):
            if not times_s[f] > room.t_s:
                continue
            room.dt, room.t_s = min(times_s[f] - room.t_s, 1.0), times_s[f]
            step_labelled(room, person, &seen[f, 0, 0])
            if person.present:
                self.write_poses(room.t_s, table[f])
                write_state(person.model, &person.posture, &states[f, 0])
                memcpy(&variances[f, 0, 0], person.spread.angles, 3 * segments * sizeof(double))
                variances[f, 0, :] = person.spread.twist[0][0] + person.spread.twist[0][7] + person.spread.twist[0][14]
        return np.asarray(states), np.asarray(variances)

    cdef void read_points(self, const char* rows, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
        cdef Room* room = self.room
        cdef Point* point
        cdef const char* row
        cdef double covariance[9]
        cdef int16_t body
        cdef int r
        room.point_count = 0
        for r in range(count):
            row, point = rows + r * size, &room.points[room.point_count]
            memcpy(&body, row + self.point.body, sizeof(body))
            memcpy(point.x, row + self.point.position, sizeof(point.x))
            memcpy(&point.id, row + self.point.id, sizeof(point.id))
            memcpy(covariance, row + self.point.covariance, sizeof(covariance))
            memcpy(&self.views[room.point_count], row + self.point.views, sizeof(int32_t))
            point.variance = covariance[0] + covariance[4] + covariance[8]
            point.variance = min(point.variance, 1e-4) if point.variance > 0 else 0
            point.row, point.owner, room.newest_id = r, -1, max(room.newest_id, point.id)
            room.point_count += body < 0 and norm(point.x) < 1e6
            if room.point_count == MOST_POINTS:
                break

    cdef void write_labels(self, char* rows, Py_ssize_t size) noexcept nogil:
        cdef Person* person
        cdef char* row
        cdef int16_t body, marker
        cdef int i, m, p
        for i in range(self.room.count):
            person = &self.room.people[i]
            memset(person.rays, 0, sizeof(person.rays))
            for m in range(person.model.markers):
                p = person.labels.point[m]
                if p >= 0 and not person.markers[m].contested:
                    row = rows + self.room.points[p].row * size
                    body, marker = person.first_row + person.model.segment[m], person.markers[m].number
                    memcpy(row + self.point.body, &body, sizeof(body))
                    memcpy(row + self.point.marker, &marker, sizeof(marker))
                    person.rays[person.model.segment[m]] += self.views[p]

    def write_poses(self, double t_s, table):
        """Fills the people's rows of a table of poses for this time. Those of lost segments are left as they are."""
        cdef Py_buffer buffer
        cdef Py_ssize_t size = table.itemsize
        cdef double age_s = max(0.0, t_s - self.room.t_s)
        cdef double oldest_s = t_s - max(self.room.predicted_limit_s, 1.5 * min(self.room.dt, FRESH_S))
        cdef int i
        if len(table) < self.first_row + self.rows or table.dtype != self.pose_dtype:
            raise ValueError("the table must have a POSE_ROW for each segment")
        PyObject_GetBuffer(table, &buffer, PyBUF_WRITABLE)
        for i in range(self.room.count):
            if self.room.people[i].present and self.room.people[i].confirmed_s >= oldest_s:
                self.write_person(&self.room.people[i], age_s, oldest_s, <char*>buffer.buf, size)
        PyBuffer_Release(&buffer)

    cdef void write_person(self, const Person* person, double age_s, double oldest_s, char* rows, Py_ssize_t size
                           ) noexcept nogil:
        cdef Posture posture = person.posture
        cdef double velocity[MOST_SEGMENTS][3]
        cdef double rate[MOST_SEGMENTS][3]
        cdef double covariance[144]
        cdef double noise[2]
        cdef bint fresh = age_s < min(FRESH_S, 1.9 * self.room.dt)
        cdef int32_t status, rays
        cdef int64_t reason
        cdef char* row
        cdef int s
        if age_s > 0:
            advance(person, &posture, age_s)
            articulate(person.model, &posture, WHOLE)
        motion_of(person, &posture, velocity, rate)
        noise[0], noise[1] = ROOT_NOISE / COASTING_S ** 2, JOINT_NOISE / COASTING_S ** 2
        for s in range(person.model.segments):
            if person.held_s[s] < oldest_s:
                continue
            row = rows + (person.first_row + s) * size
            status, rays = person.status[s] if fresh else PREDICTED, person.rays[s] * fresh
            if age_s * (norm(velocity[s]) + UNNOTICED_SPEED) > TRACKED_SIGMA_M:  # carried too far since its points
                status = PREDICTED
            reason = 0 if status == TRACKED else TOO_UNCERTAIN if fresh and person.scores[s] else TOO_FEW
            memcpy(row + self.pose.reason, &reason, sizeof(reason))
            memcpy(row + self.pose.score, &person.scores[s], sizeof(double))
            write_covariance(person, s, age_s, covariance)
            memcpy(row + self.pose.status, &status, sizeof(status))
            memcpy(row + self.pose.rays, &rays, sizeof(rays))
            memcpy(row + self.pose.position, posture.p[s], 3 * sizeof(double))
            memcpy(row + self.pose.quaternion, posture.q[s], 4 * sizeof(double))
            memcpy(row + self.pose.velocity, velocity[s], 3 * sizeof(double))
            memcpy(row + self.pose.angular_rate, rate[s], 3 * sizeof(double))
            memcpy(row + self.pose.covariance, covariance, sizeof(covariance))
            memcpy(row + self.pose.process_noise, noise, sizeof(noise))

    def take_alike(self):
        """Two people whom a search has failed to tell apart since the last call, or one twice for a lookalike."""
        first, self.room.alike[0] = self.room.alike[0], -1
        return None if first < 0 else (first, self.room.alike[1])
