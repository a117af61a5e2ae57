# The cameras of one instant's views, laid out so that a point is projected into all of them at once.

from .cameras cimport MAX_CAMERAS, Camera, project


cdef extern from "../geometry/panel.h" nogil:
    ctypedef struct FourCameras:
        double R[9][4]
        double t[3][4]
        double k[5][4]
        double[4] fx, fy, cx, cy, skew, limit

    ctypedef struct FourImages:  # view v is in lane v % 4 of images[v // 4]
        double xy[2][4]
        double J[6][4]
        double S[3][4]  # `spread_lanes` fills this
        double dt_s[4]  # the caller does
        long long seen[4]

    void project_lanes(const FourCameras*, int groups, const double* point, const double* velocity, FourImages*)
    void spread_lanes(FourImages*, int groups, const double* C)


cdef enum:
    MAX_FOURS = MAX_CAMERAS // 4


cdef struct Panel:
    int count, groups
    int other_count  # of the views whose lens is fisheye or rational; those are projected one by one
    int other_views[MAX_CAMERAS]
    const Camera* other_cameras[MAX_CAMERAS]
    FourCameras cameras[MAX_FOURS]


cdef inline void clear_panel(Panel* panel) noexcept nogil:
    panel.count = panel.groups = panel.other_count = 0


cdef inline void add_to_panel(Panel* panel, const Camera* camera) noexcept nogil:
    cdef FourCameras* four = &panel.cameras[panel.count >> 2]
    cdef int i, lane = panel.count & 3
    for i in range(9):
        four.R[i][lane] = camera.R[i]
    for i in range(3):
        four.t[i][lane] = camera.t[i]
    for i in range(5):
        four.k[i][lane] = camera.lens.k[i]
    four.fx[lane], four.fy[lane], four.skew[lane] = camera.lens.fx, camera.lens.fy, camera.lens.skew
    four.cx[lane], four.cy[lane], four.limit[lane] = camera.lens.cx, camera.lens.cy, camera.lens.limit
    if camera.lens.fisheye or camera.lens.rational:
        panel.other_views[panel.other_count], panel.other_cameras[panel.other_count] = panel.count, camera
        panel.other_count += 1
    panel.count += 1
    panel.groups = (panel.count + 3) >> 2


cdef inline void project_all(
    const Panel* panel, const double* point, const double* velocity, FourImages* images
) noexcept nogil:
    """As `project`, for every view. Unless `velocity` is NULL, each sees the point after its image's `dt_s`."""
    cdef FourImages* four
    cdef double moved[3]
    cdef double xy[2]
    cdef double J[6]
    cdef int k, i, lane
    if panel.other_count < panel.count:
        project_lanes(panel.cameras, panel.groups, point, velocity, images)
    for k in range(panel.other_count):
        four, lane = &images[panel.other_views[k] >> 2], panel.other_views[k] & 3
        for i in range(3):
            moved[i] = point[i] if velocity == NULL else point[i] + four.dt_s[lane] * velocity[i]
        four.seen[lane] = project(panel.other_cameras[k], moved, xy, J)
        if four.seen[lane]:
            four.xy[0][lane], four.xy[1][lane] = xy[0], xy[1]
            for i in range(6):
                four.J[i][lane] = J[i]


cdef inline bint take_image(const FourImages* images, int view, double* xy, double* J) noexcept nogil:
    """What `project` would have given for that view."""
    cdef const FourImages* four = &images[view >> 2]
    cdef int i, lane = view & 3
    xy[0], xy[1] = four.xy[0][lane], four.xy[1][lane]
    for i in range(6):
        J[i] = four.J[i][lane]
    return four.seen[lane] != 0
