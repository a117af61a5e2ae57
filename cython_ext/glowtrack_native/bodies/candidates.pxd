from ..geometry.cameras cimport MAX_CAMERAS, MAX_MARKERS
from ..geometry.motion cimport Motion
from ..points.finder cimport PointFinder
from .guesses cimport Guess
from .pose_update cimport Fitter
from .proposals cimport Proposal, Shortlist
from .roster cimport Roster
from .shapes cimport Shape


cdef enum:
    MAX_CANDIDATES = 64  # at one step; each has a bit in a word


# An account of some blobs: a kind of body in a pose, fitted as if nothing were known of its past.
cdef struct Candidate:
    Guess guess
    const Shape* shape  # a body's, or that of its mirror image
    double slack_m
    double score  # log odds against a coincidence
    double trust  # log odds against the same fit through a wrong calibration
    double tenure  # what its blobs have shown while a body followed them
    double displaced
    int flaw  # the reason to give if it falls short
    bint agreed  # two sharp cameras show it
    int dissenters
    bint whole  # every marker is triangulated and tight
    int[MAX_MARKERS] points  # by marker: an index into the finder's, or -1


cdef class Judge(Fitter):
    cdef PointFinder finder
    cdef Roster roster
    cdef Candidate* candidates
    cdef int count
    cdef double benefit  # the tenure that new candidates may yet share with the blobs that they are made of
    cdef int loose  # points that no confirmed body holds
    cdef signed char[MAX_CAMERAS] dissents  # by view; negative until it is asked

    cdef void start_over(self) noexcept nogil
    cdef int hear(self, Shortlist* shortlist) noexcept nogil
    cdef int admit(self, const Proposal* proposal, bint followed) noexcept nogil
    cdef bint could_matter(self, const Candidate* candidate) noexcept nogil
    cdef void admit_images(self, const Candidate* candidate) noexcept nogil
    cdef void admit_image(self, const Candidate* candidate, const double* origin, double* normal) noexcept nogil
    cdef void weigh(self, Candidate* candidate) noexcept nogil
    cdef int neighbours(self, const Candidate* candidate, int wanted, int* points) noexcept nogil
    cdef int dissenters(self, const Guess* guess) noexcept nogil
    cdef bint fit_freely(self, const Proposal* proposal, bint followed, Candidate* candidate) noexcept nogil
    cdef bint fit_under(self, const Candidate* candidate, const Motion* prior, Guess* guess) noexcept nogil
    cdef bint alike(self, const Candidate* candidate, const Motion* motion) noexcept nogil

    cdef inline bint blind(self, const Shape* shape) noexcept nogil:
        """Three markers in a rig of one camera: any three blobs fit, in several poses."""
        return shape.count == 3 and self.roster.one_camera
