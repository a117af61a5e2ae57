"""Sorts frames into instants, and adds empty instants where no camera reports.

Views are tuples, as in glowtrack.tracking.instants. Times stay Python's integers, which no stamp can overflow.
"""

import numpy as np

from ..geometry.cameras cimport MAX_BLOBS

SPAN_NS = 2_000_000  # frames this close make one step; each still counts at its own time
cdef object LONGEST_FILL_NS = 10_000_000_000  # a longer silence is a jump of the clock, and only its start is filled
cdef object FRAME_WAIT_NS = 25_000_000  # how far frames may be out of order
cdef object IMU_WAIT_NS = 100_000_000  # how far IMU samples may run ahead of frames
cdef object LONGEST_IMU_LEAD_NS = 1_000_000_000
cdef object array = np.array, ndarray = np.ndarray, FLOAT = np.dtype(float)


cdef object own_copy(numbers):
    """Contiguous doubles."""
    return numbers.copy() if type(numbers) is ndarray and numbers.dtype is FLOAT else array(numbers, FLOAT, order="C")


cdef class Instants:
    """A subclass has the methods for frames that make no instant, or lose their blobs:

    `unknown(frame)`, `misshapen(frame, field, wanted, shape)`, `flooded(frame, t_ns)`, `late(frame, t_ns)` and
    `uncalibrated(view)`.
    """

    cdef public object clocks  # a Clocks
    cdef public dict routes  # by a camera's name: its index, what is added to its stamps, and whether it is calibrated
    cdef public Py_ssize_t cameras  # an instant is complete when so many have reported
    cdef public object fill_period_ns
    cdef public object epoch_ns  # the first time of any frame or sample
    cdef readonly object latest_ns  # and the latest
    cdef object last_ns  # of the latest instant given
    cdef object imu_wait_ns
    cdef list waiting

    def __init__(self):
        self.routes, self.cameras, self.fill_period_ns = {}, 1, 10_000_000
        self.latest_ns, self.imu_wait_ns, self.waiting = -(2**63), IMU_WAIT_NS, []

    @property
    def newest_ns(self):
        """The time that closes every waiting frame."""
        return self.time_of(len(self.waiting) - 1) if self.waiting else self.last_ns or 0

    def add_frame(self, frame):
        """Copies it. If that makes an instant due, gives the time up to which no more frames are waited for."""
        cdef tuple route = self.routes.get(frame.camera)
        if route is None:
            self.unknown(frame)
            return None
        camera, offset_ns, calibrated = route
        t_ns = int(frame.t_ns) + offset_ns if offset_ns else int(frame.t_ns)
        view = self.view_of(frame, t_ns, camera)
        if not calibrated:
            self.uncalibrated(view)
        elif not self.insert(view, t_ns, camera):
            self.late(frame, t_ns)
        if self.epoch_ns is None:
            self.epoch_ns = t_ns
        until_ns = t_ns - FRAME_WAIT_NS
        if t_ns > self.latest_ns:
            self.latest_ns, self.imu_wait_ns = t_ns, IMU_WAIT_NS
        elif (lag_ns := self.latest_ns - t_ns) > FRAME_WAIT_NS:  # an IMU that runs ahead must not make the frames late
            self.imu_wait_ns = IMU_WAIT_NS + min(lag_ns, LONGEST_IMU_LEAD_NS)
        if disorder_ns := self.clocks.disorder_ns:
            self.clocks.note_frame(t_ns)
            until_ns -= disorder_ns
        return self.if_due(until_ns)

    def note_samples(self, t_ns):
        """As `add_frame`, for the last of a batch of IMU samples."""
        if t_ns <= self.latest_ns:
            return None
        self.latest_ns = t_ns
        return self.if_due(t_ns - self.imu_wait_ns)

    cpdef object if_due(self, until_ns):
        """None unless `close` has anything to give."""
        return until_ns if self.first_is_due(until_ns) or self.lacks_one(until_ns) else None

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

    cdef tuple view_of(self, frame, t_ns, camera):
        xy, areas, extra = own_copy(frame.xy_px), frame.area_px, frame.covariance_px2
        cdef Py_ssize_t count = len(xy)
        if frame.flooded or count > MAX_BLOBS:
            self.flooded(frame, t_ns)
            count = 0
        if not count:
            xy, extra = xy[:0].reshape(0, 2), None
        elif xy.ndim != 2 or xy.size != 2 * count:
            self.misshapen(frame, "xy_px", "(n, 2)", xy.shape)
        if areas is not None and (areas := own_copy(areas)).ndim != 1:
            areas = areas.ravel()
        if extra is not None and (extra := own_copy(extra)).shape != (count, 3):
            self.misshapen(frame, "covariance_px2", (count, 3), extra.shape)
        return t_ns, camera, xy, areas, extra

    cdef bint insert(self, tuple view, t_ns, camera) except -1:
        """False if its instant has passed, or the camera has a frame at this time already."""
        cdef Py_ssize_t at = len(self.waiting)
        if self.last_ns is not None and t_ns <= self.last_ns:
            return False
        while at and self.time_of(at - 1) >= t_ns:
            if self.time_of(at - 1) == t_ns:
                if self.camera_of(at - 1) == camera:
                    return False
                if self.camera_of(at - 1) < camera:
                    break
            at -= 1
        self.waiting.insert(at, view)
        return True

    cdef bint lacks_one(self, until_ns) except -1:
        """Stays half a period short, where a frame may yet come."""
        if self.last_ns is None or until_ns <= self.last_ns:
            return False
        return 2 * (until_ns - self.last_ns) >= 3 * self.fill_period_ns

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
