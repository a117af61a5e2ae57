"""A step's pose rows as the streams send them: predicted, in other axes, and valid or not."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libc.string cimport memcpy

from ..geometry.linalg cimport add_scaled, dot, quat_turn
from ..geometry.motion cimport Pose


cdef enum:
    LOST = 0
    TRACKED = 3
    TERMS = 13


cdef struct Head:  # of POSE_ROW
    int32_t status, rays
    Pose pose


cdef object new_tuple = tuple.__new__


cdef bint find_state(Pose* pose, const double* to_axes, double ahead_s, double* state) noexcept:
    """False unless its numbers are fit to be sent."""
    cdef const double* terms = <const double*>pose
    cdef double turn[3]
    cdef double squares = 0
    cdef int i, j
    if not pose.q[0] * pose.q[0] + dot(pose.q + 1, pose.q + 1) > 0:
        return False
    if ahead_s:
        for i in range(3):
            turn[i] = ahead_s * pose.w[i]
        add_scaled(pose.p, ahead_s, pose.v)
        quat_turn(pose.q, turn)
    for j in range(TERMS):
        state[j] = 0
    for i in range(TERMS):
        squares += terms[i] * terms[i]
        for j in range(TERMS):
            state[j] += terms[i] * to_axes[TERMS * i + j]
    return squares < 1e60


cdef bytes big_endian_pose(const double* state):
    cdef uint8_t[28] packed
    cdef uint32_t bits = 0
    cdef float number
    cdef int i, k
    for i in range(7):
        number = <float>state[i]
        memcpy(&bits, &number, sizeof(bits))
        for k in range(4):
            packed[4 * i + k] = bits >> (24 - 8 * k) & 255
    return (<char*>packed)[:28]


def pose_states(rows, tuple names, dict numbers, to_axes, double ahead_s, int weakest, type state_type not None):
    """For each row whose name has a number, a `state_type` of name, number, row, status and state.

    The state is the row's 13 numbers, carried on by `ahead_s`, times `to_axes` (13, 13). Under the `weakest` status
    a body is lost, and has None.
    """
    return read_rows(rows, names, numbers, to_axes, ahead_s, weakest, state_type)


def packed_poses(rows, tuple names, dict heads, to_axes, double ahead_s, int weakest):
    """As bytes: `heads[name][status]` and, unless it is lost, position and quaternion as big-endian floats."""
    return read_rows(rows, names, heads, to_axes, ahead_s, weakest, None)


cdef list read_rows(rows, tuple names, dict chosen, to_axes, double ahead_s, int weakest, type state_type):
    cdef Py_buffer table, matrix
    cdef double[TERMS * TERMS] M
    cdef double[TERMS] state
    cdef Head head
    cdef Py_ssize_t row
    cdef list numbers, found = []
    PyObject_GetBuffer(to_axes, &matrix, PyBUF_SIMPLE)
    cdef bint fits = matrix.len == sizeof(M)
    memcpy(M, matrix.buf, sizeof(M) if fits else 0)
    PyBuffer_Release(&matrix)
    PyObject_GetBuffer(rows, &table, PyBUF_STRIDES)
    try:
        if not (fits and table.ndim == 1 and table.shape[0] == len(names) and <size_t>table.itemsize >= sizeof(Head)):
            raise ValueError("each name needs a POSE_ROW, and to_axes the shape (13, 13)")
        for row, name in enumerate(names):
            if (entry := chosen.get(name)) is None:
                continue
            memcpy(&head, <const char*>table.buf + row * table.strides[0], sizeof(Head))
            if not (weakest <= head.status <= TRACKED and find_state(&head.pose, M, ahead_s, state)):
                head.status = LOST
            if state_type is None:
                found.append(entry[head.status] + big_endian_pose(state) if head.status else entry[LOST])
            else:
                numbers = None
                if head.status:
                    numbers = state
                found.append(new_tuple(state_type, (name, entry, row, head.status, numbers)))
    finally:
        PyBuffer_Release(&table)
    return found
