from libc.stdint cimport int64_t

from .skeleton cimport MOST_MARKERS, Model, Posture, Targets

cdef enum:
    MOST_POINTS = 1024
    WIDEST = 256  # guesses in a beam


cdef struct Point:
    double x[3]
    double variance
    int64_t id
    int row  # in the step's table
    int owner  # a person, or -1


cdef struct History:  # of a marker
    int64_t own  # the id of the point that it last had
    int64_t newest  # the newest id of any point at that time, or -1 if its label may have been wrong


cdef struct Labels:
    short point[MOST_MARKERS]  # or -1


cdef struct Pair:  # how far apart two markers can be
    float low, high, inverse_sigma, gain


cdef struct Shape:
    const Model* model
    Pair pairs[MOST_MARKERS][MOST_MARKERS]
    unsigned char partners[MOST_MARKERS][MOST_MARKERS]  # the other markers, from the most rigidly joined on
    double rest[MOST_MARKERS][3]


cdef struct Guess:
    double score
    Labels labels


cdef struct Branch:
    double score
    int guess, point


cdef struct Beam:  # the question, and working memory
    const Point* points
    int candidates[MOST_POINTS]
    int candidate_count
    History histories[MOST_MARKERS]
    Guess guesses[2][WIDEST]
    Branch heap[WIDEST]
    Guess* found  # best first
    int count


cdef struct Verdict:
    Labels labels
    Posture posture
    double score
    double lead  # over the labels that were held
    double margin[MOST_MARKERS]  # over the best account that gives this marker another point, or none


cdef inline double companion_cost(const History* history, const Point* point) noexcept nogil:
    """The nats against a point that was already there while the marker was seen elsewhere."""
    return 5 * (point.id <= history.newest and point.id != history.own)


cdef void measure(Shape* shape, const Model* model, const double* angles, int count) noexcept nogil
cdef void aim(const Model* model, const Labels* labels, const Point* points, Targets* targets) noexcept nogil
cdef void propose(Beam* beam, const Shape* shape, const Labels* known, int part, int first, int width) noexcept nogil
cdef bint decide(
    Beam* beam, const Shape* shape, const Labels* held, const Posture* posture, int part, bint warm, bint always,
    Verdict* verdict
) noexcept nogil
