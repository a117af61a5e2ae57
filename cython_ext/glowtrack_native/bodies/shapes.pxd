# A body's markers, about their mean.

from ..geometry.cameras cimport MAX_MARKERS
from ..geometry.motion cimport Pose


cdef struct Shape:
    int count
    int kind  # the index of the first body that has these very markers
    double markers[3 * MAX_MARKERS]
    double centre[3]  # their mean, in the user's frame
    double radius  # of the farthest marker
    double spread  # the RMS radius: the scale against which a coincidence is judged
    bint image  # these are that body's markers negated: its mirror image, turned
    bint flat  # its mirror image is all but a copy of it: it lies in a plane, or is symmetric about one
    double mirror[3]  # the normal of the plane that comes nearest to that
    double handed_m  # and how near
    bint collinear
    double axis[3]  # the line that collinear markers lie on


cdef int fill_shape(Shape* shape, object markers) except -1
cdef void place_markers(const Shape* shape, const double* p, const double* q, double* world) noexcept nogil
cdef bint same_places(const Shape* shape, const Pose* a, const Pose* b, double limit_m, bint any_order) noexcept nogil
