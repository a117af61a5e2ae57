from ..geometry.cameras cimport MAX_MARKERS
from ..geometry.motion cimport Pose
from .shapes cimport Shape
from .blob_grid cimport Sight


cdef enum:
    GATE = 14  # in variances: how far from its marker a blob is looked for


cdef enum:
    UNMATCHED = -1
    REFUSED = -2  # its blob fitted badly, so it gets no other
    UNSEEN = -3  # out of the camera's view
    MERGED = -4  # it shares a spot with another marker


# One marker in one view.
cdef struct Sighting:
    int blob  # or one of the codes above
    double xy[2]  # where it should be
    double J[6]  # d pixel / d world point
    double S[3]  # the covariance (xx, xy, yy) of its blob about `xy`
    double dt_s  # when it was exposed, after the sight's time
    double cost  # of its blob, in variances


cdef double CERTAIN  # of the spread: a marker known this well may take its nearest blob unopposed


cdef class Sightings:
    cdef list memory
    cdef Sight sight
    cdef const Shape* shape
    cdef Pose at
    cdef Sighting* all  # (views, markers)
    cdef double[3 * MAX_MARKERS] arms  # from the body's centre to each marker, in world axes
    cdef double latest_s  # the largest |dt_s|
    cdef double doubt_m  # the standard deviation of the least certain marker

    cdef void begin(self, const Shape* shape) noexcept nogil
    cdef void look(self, const Pose* at, const double* P, double slack_m) noexcept nogil
    cdef int match(self, double gate, bint only_certain) noexcept nogil
    cdef int refuse_merged(self) noexcept nogil
    cdef int strangers(self) noexcept nogil
