# The tracker's state and its settings.

cdef enum:
    LOST = 0
    PREDICTED = 1
    TRACKED = 3
    TOO_FEW = 1  # as in REASONS
    TOO_UNCERTAIN = 7
    MOST_PARTS = 6
    MOST_LINKS = 8192
    PART_WIDTH = 48  # of the beam for one limb
    ROUNDS = 3
    EAGER_SEARCHES = 12
    TRUNKS = 3  # that a search grows limbs on

cdef double SURE = 3  # nats by which a label must beat every other account
cdef double SURE_ANEW = 5  # the same for a label from a search, which has no past to go by
cdef double OVERTURN = 15  # nats that audits must gather against labels that are held
cdef double STRAYS = 2  # in a cubic metre
cdef double GENTLE = 20, VIOLENT = 80  # the least and the first sigma of a marker's acceleration, in m/s²
cdef double JITTER_M = 0.002, GLITCH_M = 0.008  # the second is for a point that keeps its id
cdef double JOINT_NOISE = 0.3  # rad²/s
cdef double ROOT_NOISE = 0.03  # m²/s
cdef double COASTING_S = 0.1  # the time constant of a rate that nothing confirms
cdef double WORST_MISS = 7 ** 2  # in variances
cdef double WIDEST_GATE_M = 0.06  # a marker that is less certain is left to the audit
cdef double TRACKED_SIGMA_M = 0.04
cdef double TRACKED_SIGMA_RAD = 0.115, ALL_SEEN_SIGMA_RAD = 0.21  # the second is for a segment with all its markers
cdef double FOUND_SHARE = 0.55  # of the markers, that a search must label
cdef double WEAK_SHARE = 0.35  # with fewer, the person is searched for as if lost
cdef double FOUND_COST = 2.3  # mean nats of the markers' misses, past which it is somebody else
cdef double EASY_COST = 1.2  # a worse fit is taken only after other tries, and is checked by a search now and then
cdef double DROP_COST = 3.0
cdef double OWN_MISS = 0.55  # sigmas, within which most distances on one segment keep to their owner's
cdef double FOUND_STRANGENESS = 0.4, DROP_STRANGENESS = 0.55  # shares of those distances that do not
cdef double UNEXPLAINED_M = 0.25  # a free point this near a marker that has no label counts as its miss
cdef double UNEXPLAINED_COST = 5  # but for no more than this
cdef double SPARE_SHARE = 0.12, BESIDE_M = 0.4  # of the markers, that a first search may leave over so near
cdef double NAME_MARGIN = 6  # nats over any other person who is not being followed
cdef double CALM_AUDIT_S = 0.25, EAGER_AUDIT_S = 0.03, EAGER_SEARCH_S = 0.008, CALM_SEARCH_S = 0.12
cdef double FIRST_RECHECK_S = 0.05, LAST_RECHECK_S = 1
cdef double AUDIT_SPACING_S = 0.008  # a slower rig has more audits in each step
cdef double PATIENCE_S = 0.3  # over which the misfit is averaged
cdef double UNNOTICED_SPEED = 1  # m/s that a segment may have gained since its last points
cdef double FRESH_S = 0.1  # how long a set of points confirms a pose


cdef struct Marker:
    double x[3]
    double velocity[3]
    double acceleration2  # a running mean square, for each axis
    double since_s  # when it got its label
    History history
    int code  # of its label, among all people's
    int number  # on its segment
    bint moving  # its velocity is its own, and not its segment's
    bint contested


cdef struct Person:
    const Model* model
    Shape shape
    int parts[MOST_PARTS]  # the first is the trunk
    int part_count, first_row
    int stubs  # the segments that are too short to stray far from their parents
    bint present
    bint gained  # a label since the last fit
    double confirmed_s, cost, strangeness
    int searches  # that have failed in a row
    double searched_s, recheck_s
    Labels labels
    Marker markers[MOST_MARKERS]
    Posture posture
    Prior prior
    Spread spread
    double rates[MOST_SEGMENTS][3]  # the root's is its angular rate
    double velocity[3]
    double audited_s[MOST_PARTS]
    double against[MOST_PARTS]  # the evidence gathered against each part's labels
    double held_s[MOST_SEGMENTS]  # when markers last said where each segment is
    int status[MOST_SEGMENTS]
    int rays[MOST_SEGMENTS]
    double scores[MOST_SEGMENTS]  # the log odds of its labelled markers against strays, or 0 with none


cdef struct Link:  # a marker and a point that may be it
    int slot, point
    double odds, to_point, to_marker


cdef struct Room:
    Person* people
    int count
    Point points[MOST_POINTS]
    int point_count
    int64_t newest_id
    double t_s, dt, predicted_limit_s
    Link links[MOST_LINKS]
    int link_count
    double* slot_sums
    Beam beam
    int alike[2]  # two people whom a search could not tell apart, one twice if a stranger is like them, or -1


cdef int labelled(const Model* model, const Labels* labels, int part) noexcept nogil:
    cdef int m, count = 0
    for m in range(model.markers):
        count += labels.point[m] >= 0 and among(part, model.segment[m])
    return count


cdef void release(Room* room, Person* person, int m) noexcept nogil:
    """Takes back a label that may have been wrong."""
    if person.labels.point[m] >= 0:
        room.points[person.labels.point[m]].owner = -1
        person.labels.point[m], person.markers[m].history.newest = -1, -1


cdef void give(Room* room, Person* person, int m, int point, bint anew) noexcept nogil:
    person.labels.point[m], room.points[point].owner = point, person - room.people
    if anew:
        person.markers[m].since_s, person.markers[m].contested = room.t_s, False
        person.gained = True
