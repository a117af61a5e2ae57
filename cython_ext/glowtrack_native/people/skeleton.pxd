from libc.math cimport log

cdef enum:
    MOST_SEGMENTS = 17
    MOST_MARKERS = 128
    WHOLE = (1 << MOST_SEGMENTS) - 1  # a set of segments has one bit for each
    STARTS = 3  # that a fit with no past has to choose from
    TAIL = 5  # degrees of freedom of the Student t that a marker's miss follows: skin slides far now and then


cdef struct Model:  # parents come before their children, and segment 0 is the root
    int segments, markers
    int parent[MOST_SEGMENTS]
    int long_axis[MOST_SEGMENTS]
    double offset[MOST_SEGMENTS][3]
    double usual[MOST_SEGMENTS][3]
    double sigma[MOST_SEGMENTS][3]
    double low[MOST_SEGMENTS][3]
    double high[MOST_SEGMENTS][3]
    int segment[MOST_MARKERS]
    double local[MOST_MARKERS][3]
    double variance[MOST_MARKERS]


cdef struct Posture:  # p[0], q[0] and the angles are the state, and `articulate` gives the rest
    double angles[MOST_SEGMENTS][3]
    double p[MOST_SEGMENTS][3]
    double q[MOST_SEGMENTS][4]
    double R[MOST_SEGMENTS][9]
    double axes[MOST_SEGMENTS][3][3]  # the world axis that each angle turns about


cdef struct Prior:
    double angles[MOST_SEGMENTS][3]
    double weight[MOST_SEGMENTS][3]
    double p[3]
    double q[4]
    double p_weight, q_weight


cdef struct Spread:
    double twist[MOST_SEGMENTS][36]  # covariance of each segment's shift at the root's origin, and of its turn
    double angles[MOST_SEGMENTS][3]  # variances


cdef struct Targets:
    const double* at[MOST_MARKERS]  # where each marker is seen, or NULL


cdef inline bint among(int segments, int s) noexcept nogil:
    return segments >> s & 1


cdef inline double miss_cost(double chi2) noexcept nogil:
    return 0.5 * (TAIL + 3) * log(1 + chi2 / TAIL)


cdef void articulate(const Model* model, Posture* posture, int segments) noexcept nogil
cdef void locate(const Model* model, const Posture* posture, int marker, double* out) noexcept nogil
cdef double miss(const Model* model, const Posture* posture, int marker, const double* seen) noexcept nogil
cdef void point_covariance(
    const Posture* posture, const Spread* spread, int s, const double* x, double* out
) noexcept nogil
cdef void usual_prior(const Model* model, const Posture* posture, Prior* prior) noexcept nogil
cdef double improve(
    const Model* model, Posture* posture, const Prior* prior, const Targets* targets, int segments, bint robust,
    Spread* spread, double* occam
) noexcept nogil
cdef double judge(
    const Model* model, Posture* posture, const Targets* targets, int segments, bint warm, int starts
) noexcept nogil
cdef void write_state(const Model* model, const Posture* posture, double* state) noexcept nogil


cdef class Skeleton:
    cdef Model model
