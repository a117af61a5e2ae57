"""Sorts frames into instants, and adds empty instants where no camera reports.

Views are tuples, as in glowtrack.tracking.instants. Times stay Python's integers, which no stamp can overflow.
"""

import numpy as np

from ..geometry.cameras cimport MAX_BLOBS

SPAN_NS = 2_000_000  # frames this close make one step; each still counts at its own time
LONGEST_FILL_NS = 10_000_000_000  # a longer silence is a jump of the clock, and only its start is filled
cdef object array = np.array, ndarray = np.ndarray, FLOAT = np.dtype(float)


cdef object own_copy(numbers):
    """Contiguous doubles."""
    return numbers.copy() if type(numbers) is ndarray and numbers.dtype is FLOAT else array(numbers, FLOAT, order="C")


def view_of(frame, camera, offset_ns):
    """A view that shares no memory with the frame, and whether that was flooded. ValueError for a wrong shape."""
    xy, areas, extra = own_copy(frame.xy_px), frame.area_px, frame.covariance_px2
    cdef Py_ssize_t count = len(xy)
    cdef bint flooded = frame.flooded or count > MAX_BLOBS
    if flooded or not count:
        xy, extra = xy[:0].reshape(0, 2), None
    elif xy.shape != (count, 2):
        raise ValueError(f"xy_px must have the shape (n, 2), not {xy.shape}.")
    if areas is not None and (areas := own_copy(areas)).ndim != 1:
        areas = areas.ravel()
    if extra is not None and (extra := own_copy(extra)).shape != (count, 3):
        raise ValueError(f"covariance_px2 must have the shape ({count}, 3), not {extra.shape}.")
    return (int(frame.t_ns) + offset_ns, camera, xy, areas, extra), flooded


cdef class Instants:
    cdef public object fill_period_ns
    cdef public Py_ssize_t cameras  # an instant is complete when so many have reported
    cdef object last_ns  # of the latest instant given
    cdef list waiting

    def __init__(self):
        self.fill_period_ns, self.cameras, self.waiting = 10_000_000, 1, []

    @property
    def newest_ns(self):
        """The time that closes every waiting frame."""
        return self.time_of(len(self.waiting) - 1) if self.waiting else self.last_ns or 0

    def add(self, tuple view not None):
        """False if its instant has passed, or the camera has a frame at this time already."""
        cdef Py_ssize_t at = len(self.waiting)
        t_ns, camera = view[:2]
        if self.last_ns is not None and t_ns <= self.last_ns:
            return False
        while at and (self.time_of(at - 1), self.camera_of(at - 1)) > (t_ns, camera):
            at -= 1
        if at and self.time_of(at - 1) == t_ns and self.camera_of(at - 1) == camera:
            return False
        self.waiting.insert(at, view)
        return True

    def is_due(self, until_ns):
        """Whether `close` has anything to give."""
        return self.first_is_due(until_ns) or self.lacks_one(until_ns)

    def close(self, until_ns, bint last=False):
        """The instants that begin by `until_ns`, and any after it for which all the cameras have reported."""
        cdef Py_ssize_t count
        cdef set cameras
        while self.first_is_due(until_ns):
            t_ns = self.time_of(0)
            if self.lacks_one(t_ns):
                yield from self.fill(t_ns)
            count, cameras, end_ns = 0, set(), t_ns + SPAN_NS
            while count < len(self.waiting) and self.time_of(count) <= end_ns and self.camera_of(count) not in cameras:
                cameras.add(self.camera_of(count))
                count += 1
            views, self.waiting, self.last_ns = self.waiting[:count], self.waiting[count:], t_ns
            yield t_ns, views
        yield from self.fill(until_ns + last * (self.fill_period_ns // 2))

    def fill(self, until_ns):
        end_ns = (self.last_ns or 0) + LONGEST_FILL_NS
        while self.lacks_one(until_ns):
            periods = 1 if self.last_ns < end_ns else max(1, (until_ns - self.last_ns) // self.fill_period_ns - 1)
            self.last_ns += periods * self.fill_period_ns
            yield self.last_ns, []

    cdef bint lacks_one(self, until_ns) except -1:
        """Stays half a period short, where a frame may yet come."""
        return self.last_ns is not None and 2 * (until_ns - self.last_ns) >= 3 * self.fill_period_ns

    cdef bint first_is_due(self, until_ns) except -1:
        if not self.waiting:
            return False
        if 0 < self.cameras <= len(self.waiting) and self.time_of(self.cameras - 1) <= self.time_of(0) + SPAN_NS:
            return True
        return self.time_of(0) <= until_ns

    cdef object time_of(self, Py_ssize_t at):
        return (<tuple>self.waiting[at])[0]

    cdef object camera_of(self, Py_ssize_t at):
        return (<tuple>self.waiting[at])[1]
