from ..geometry.cameras cimport Camera
from ..geometry.kalman cimport Innovation
from ..geometry.motion cimport Motion, Pose


cdef struct Hit:  # a point of the plane, found in the image
    int feature
    double point[3]
    double xy[2]
    double score
    double trust  # from 0 to 1
    double miss_px  # after the fit


cdef void aim(Camera* camera, const Pose* pose) noexcept nogil
cdef double fit_camera(
    Camera* camera, Hit* hits, int count, double start_px, const Motion* prior, Motion* posterior, Innovation* out
) noexcept nogil
