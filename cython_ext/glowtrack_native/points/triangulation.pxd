# One marker from its blobs, by covariance intersection: P⁻¹ = Σ wᵢ Pᵢ⁻¹ and x = P Σ wᵢ Pᵢ⁻¹ xᵢ, with wᵢ = 1 / n.
#
# A ray is a Gaussian as long as the working range and as wide as its blob's scatter at the marker's depth:
# Pᵢ⁻¹ = Jᵢᵀ Wᵢ Jᵢ + I / range², where Jᵢ is the Jacobian of the projection and Wᵢ the blob's weight. Each pass draws
# the rays' ellipsoids again about the latest x, so the passes are also Gauss-Newton steps on the reprojection error.

from ..geometry.blob_noise cimport blob_weight, weighed
from ..geometry.cameras cimport Camera, project
from ..geometry.linalg cimport distance2, dot, invert3, rotate, subtract
from ..geometry.panel cimport MAX_FOURS, FourImages, Panel, project_all, take_image


cdef enum:
    MAX_LABELS = 65536  # 1024 bodies
    RANGE_M = 10
    GATE = 16  # a blob is a marker's if its squared miss is within this many gate variances


cdef struct Sighting:
    const Camera* camera
    const double* xy
    double variance  # px², along each axis
    const double* extra  # as in blob_noise.pxd
    int view, blob
    double J[6]  # `fuse` fills this
    double miss[2]  # and this: seen - projected


cdef struct Fit:
    double position[3]
    double P[9]  # the covariance if the blobs' errors are independent; the intersection's is `views` times this
    double chi2, worst  # the sum of its blobs' costs, and the highest
    double squares_px2  # of their misses
    const Panel* panel  # of all the views, or NULL to project into its own one by one
    Sighting* sightings
    int views
    int label
    int proof  # in how many sets running it must be seen before it is believed


cdef inline double gate_floor() noexcept nogil:
    """Added to a variance in every gate. Real errors have long tails: a lens's corners, a half-hidden marker."""
    return 0.3 * 0.3


cdef inline double miss_cost(const Sighting* sighting, double x, double y, double floor) noexcept nogil:
    """The square of a miss, in the blob's variances with `floor` added."""
    cdef double W[3]
    blob_weight(sighting.variance + floor, sighting.extra, W)
    return weighed(W, x, y)


cdef inline double own_cost(const Sighting* sighting, double floor) noexcept nogil:
    return miss_cost(sighting, sighting.miss[0], sighting.miss[1], floor)


cdef inline bint cross_rays(
    const Camera* a, const double* ray_a, const Camera* b, const double* ray_b, double least_sine, double* point
) noexcept nogil:
    """Midway between two rays where they pass closest. False if that is behind a camera, or they are too parallel."""
    cdef double baseline[3]
    cdef double cosine = dot(ray_a, ray_b), sine2 = 1 - cosine * cosine, depth_a, depth_b
    cdef int i
    if not sine2 > least_sine * least_sine:
        return False
    subtract(b.centre, a.centre, baseline)
    depth_a = (dot(baseline, ray_a) - cosine * dot(baseline, ray_b)) / sine2
    depth_b = cosine * depth_a - dot(baseline, ray_b)
    for i in range(3):
        point[i] = 0.5 * (a.centre[i] + depth_a * ray_a[i] + b.centre[i] + depth_b * ray_b[i])
    return depth_a > 0.02 and depth_b > 0.02


cdef inline bint fuse(Fit* fit, double floor) noexcept nogil:
    """Improves fit.position, with `floor` added to each blob's variance. False if a camera cannot see it."""
    cdef FourImages images[MAX_FOURS]
    cdef double A[9]
    cdef double pull[3]
    cdef double step[3]
    cdef double xy[2]
    cdef double J[6]
    cdef double W[3]
    cdef double u, v, x, y, cost, chi2 = 0, worst = 0, squares = 0
    cdef bint at_once = fit.panel != NULL and fit.views > fit.panel.groups
    cdef Sighting* s
    cdef int k, i, j, _
    for _ in range(8):
        for i in range(9):
            A[i] = 0
        A[0] = A[4] = A[8] = fit.views / <double>(RANGE_M * RANGE_M)
        pull[0] = pull[1] = pull[2] = 0
        if at_once:
            project_all(fit.panel, fit.position, NULL, images)
        for k in range(fit.views):
            s = &fit.sightings[k]
            if at_once:
                if not take_image(images, s.view, s.miss, J):
                    return False
                x, y = s.xy[0] - s.miss[0], s.xy[1] - s.miss[1]
            elif project(s.camera, fit.position, xy, s.J):
                x, y, J = s.xy[0] - xy[0], s.xy[1] - xy[1], s.J
            else:
                return False
            s.miss[0], s.miss[1] = x, y
            blob_weight(s.variance + floor, s.extra, W)
            for i in range(3):
                s.J[i], s.J[3 + i] = J[i], J[3 + i]
                u, v = W[0] * J[i] + W[1] * J[3 + i], W[1] * J[i] + W[2] * J[3 + i]
                pull[i] += u * x + v * y
                for j in range(i, 3):
                    A[3 * i + j] += u * J[j] + v * J[3 + j]
        A[3], A[6], A[7] = A[1], A[2], A[5]
        if not invert3(A, fit.P):
            return False
        rotate(fit.P, pull, step)
        for i in range(3):
            fit.position[i] += step[i]
        # What a step leaves undone is about its square over the depth: here a millionth of the depth.
        if dot(step, step) < 1e-6 * distance2(fit.position, fit.sightings[0].camera.centre):
            for k in range(fit.views):
                s = &fit.sightings[k]
                x, y = s.miss[0] - dot(s.J, step), s.miss[1] - dot(s.J + 3, step)
                s.miss[0], s.miss[1], cost = x, y, miss_cost(s, x, y, floor)
                chi2, worst, squares = chi2 + cost, max(worst, cost), squares + (x * x + y * y)
            fit.chi2, fit.worst, fit.squares_px2 = chi2, worst, squares
            return True
    return False


cdef inline void image_covariance(const double* J, const double* P, double* PJ, double* S) noexcept nogil:
    """S = J P Jᵀ as xx, xy, yy; and the two columns of P Jᵀ."""
    rotate(P, J, PJ)
    rotate(P, J + 3, PJ + 3)
    S[0], S[1], S[2] = dot(J, PJ), dot(J, PJ + 3), dot(J + 3, PJ + 3)


cdef inline double freedom(const Fit* fit, const Sighting* sighting) noexcept nogil:
    """How many of a blob's two degrees of freedom the fit has left in its miss."""
    cdef double PJ[6]
    cdef double S[3]
    cdef double W[3]
    image_covariance(sighting.J, fit.P, PJ, S)
    blob_weight(sighting.variance, sighting.extra, W)
    return 2 - (W[0] * S[0] + 2 * W[1] * S[1] + W[2] * S[2])


cdef inline bint fuse_inliers(Fit* fit, double gate) noexcept nogil:
    """Fuses, and drops the worst blob for as long as one is outside the gate. False if no two agree."""
    cdef int k, worst
    cdef double most, excess
    cdef bint outlier
    while fuse(fit, 0):
        outlier = False
        for k in range(fit.views if fit.worst > gate else 0):
            outlier |= own_cost(&fit.sightings[k], gate_floor()) > gate
        if not outlier or fit.views == 2:
            return not outlier
        most, worst = 0, 0
        for k in range(fit.views):  # a near camera pulls the fit toward its own error, so weigh by what is left
            excess = own_cost(&fit.sightings[k], 0) / freedom(fit, &fit.sightings[k])
            if excess > most:
                most, worst = excess, k
        fit.views -= 1
        fit.sightings[worst] = fit.sightings[fit.views]
    return False
