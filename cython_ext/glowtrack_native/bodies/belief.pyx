"""When to believe a pose: the terms of its score, each a log odds against the same blobs being something else.

The fit itself is `Guess.odds`. Rigid strangers fit as well in the next frame as in this one, so frames never add up.
"""

from libc.math cimport INFINITY, exp, hypot, log, sqrt

from ..geometry.cameras cimport MAX_MARKERS, in_image, project
from ..geometry.kalman cimport advance
from ..geometry.linalg cimport add_scaled, distance2, dot, norm, quat_between, quat_to_matrix, rotate
from ..geometry.motion cimport Motion
from .guesses cimport Match
from .marker_projection cimport MERGED
from .motion_model cimport COINCIDENCE

cdef double SLIP = 0.15  # of the spread: how far a marker may go astray before an audit must have seen it
cdef double SLIP_S = 0.04  # and how long a stranger can stand in for it without bending the body
cdef double FLOOR_M = 0.01  # how well the floor is known at the origin; each metre from there adds half as much


cdef void take_census(
    Sight sight, const Shape* shape, const Guess* guess, const Track* track, Census* out
) noexcept nogil:
    """With a `track`, a marker is not missing while another camera's latest frame shows it."""
    cdef signed char shown[MAX_MARKERS]  # -1 for a marker that faces no camera
    cdef double xy[2]
    cdef double J[6]
    cdef const Match* match
    cdef int m, i = 0, view, matched, lacking, own, others, views = 0
    out.missing, out.beside, out.displaced, out.witnesses, out.dark = 0, -1, 0, 0, 0
    for m in range(shape.count):
        shown[m] = 1 if track != NULL and track.seen_until_s[m] >= sight.t_s else -1
    while i < guess.count:
        view, matched, lacking, own = guess.matches[i].view, 0, 0, 0
        while i < guess.count and guess.matches[i].view == view:
            match, i = &guess.matches[i], i + 1
            xy[0], xy[1] = match.xy[0], match.xy[1]
            if match.blob >= 0 or match.blob == MERGED:
                shown[match.marker], matched = 1, matched + 1
                own += match.blob < 0 or sight.usable(sight.views[view].labels[match.blob])
            elif in_image(sight.camera(view), xy):
                shown[match.marker], lacking = max(shown[match.marker], 0), lacking + 1
        if not (matched + lacking and project(sight.camera(view), guess.motion.pose.p, xy, J)):
            continue
        others = max(sight.count_within(view, xy, (shape.radius + 0.5 * shape.spread) * norm(J)) - own, 0)
        views += 1
        out.displaced += min(lacking, others)
        out.witnesses += min(matched, 3) / 3.0
        out.dark += not matched
        if matched and not 0 <= out.beside < others:
            out.beside = others
    out.beside, out.displaced = max(out.beside, 0), out.displaced / max(views, 1)
    for m in range(shape.count):
        out.missing += shown[m] == 0


cdef double absence(const Census* census) noexcept nogil:
    """What hides one marker often hides the next, so only the first costs much."""
    return RARE * (min(census.missing, 1) + census.displaced) + min(max(census.missing - 1, 0), <int>RARE)


cdef double coincidences(int markers, int neighbours, int loose) noexcept nogil:
    """The log of the number of ways to pick these markers: the first among all loose ones, the rest about it."""
    cdef double ways = max(loose, markers + neighbours)
    cdef int k
    for k in range(1, min(markers, 8)):
        ways *= neighbours + k
    return log(ways) + 2.0 * (neighbours > 0)


cdef double trust_in_cameras(const Census* census, int dissenters) noexcept nogil:
    """The odds against the same fit through a wrong calibration. One view fits a body at some depth all the same."""
    cdef double agreed = BELIEVED - 1 + 2 * BELIEVED * max(census.witnesses - 1, 0.0)
    return agreed - 2 * RARE * (dissenters + census.displaced) - min(census.dark / 2.0, RARE - 1.0)


cdef double under_floor(const Guess* guess) noexcept nogil:
    cdef const double* p = &guess.motion.pose.p[0]
    cdef double unknown_m = FLOOR_M * (1 + hypot(p[0], p[1]) / 2)
    return min(p[2], 0.0) ** 2 / (unknown_m ** 2 + guess.motion.P[26]) / 2


cdef inline double either(double a, double b) noexcept nogil:
    """log(eᵃ + eᵇ)."""
    return max(a, b) + log(1 + exp(min(a, b) - max(a, b)))


cdef double inheritance(const Track* track) noexcept nogil:
    """The most that its past says for a pose. A prediction proves no more than the cameras once did."""
    return track.proof + RARE


cdef double near(const Track* track, const Pose* pose, const Pose* to, double shift_m, double turn) noexcept nogil:
    """The log density of heavy-tailed balls of these sizes, over that of anywhere within a metre, turned any way."""
    cdef double turned[3]
    cdef double peak
    shift_m, turn = min(shift_m, 1.0), min(turn, 1.5)
    quat_between(pose.q, to.q, turned)
    peak = min(3 * log(1.5 / (turn * shift_m)), inheritance(track))
    return peak - 2.5 * log((1 + distance2(pose.p, to.p) / shift_m ** 2) * (1 + dot(turned, turned) / turn ** 2))


cdef double continuity(const Track* track, const Pose* pose, double t_s) noexcept nogil:
    """What a body's past and start position say for a pose. It moved on, stayed put, or in time went anywhere."""
    cdef double R[9]
    cdef double origin[3]
    cdef double unseen_s = max(t_s - track.anchor.t_s, 1e-3), odds = 0, speed, rate, spread_m
    cdef Motion expected
    if track.has_start:
        quat_to_matrix(pose.q, R)
        rotate(R, track.shape.centre, origin)
        add_scaled(origin, 1, track.start)
        spread_m = 0.05 if track.known else min(0.05 + max(t_s - track.wanted_s, 0.0), 0.25)  # it may be on its way
        odds = -3 * log(spread_m) - 2 * log(1 + distance2(pose.p, origin) / spread_m ** 2)
    if not track.known:  # among equals, the orientation nearest to the identity comes first
        return odds - 0.5 * (1 - pose.q[0] ** 2)
    odds = (either(odds - RARE, 0) if track.has_start else 0) + 3 * log(min(unseen_s / 2, 0.8))
    odds = either(odds, near(track, pose, &track.anchor.pose, 0.03, 0.15) - RARE)
    if track.carried:
        spread_m = 0.02 + sqrt(track.prior.P[0] + track.prior.P[13] + track.prior.P[26])
        odds = either(odds, near(track, pose, &track.prior.pose, spread_m, 0.1))
    expected = track.anchor
    speed, rate = 0.5 + 0.3 * norm(expected.pose.v) + sqrt(expected.P[78]), 1.5 + 0.3 * norm(expected.pose.w)
    advance(&expected, expected.t_s + 0.3 * (1 - exp(-unseen_s / 0.3)))  # it does not keep its speed for long
    return either(odds, near(track, pose, &expected.pose, 0.03 + speed * unseen_s, 0.15 + rate * unseen_s))


cdef double margin_of_silence(Sight sight, Track* track) noexcept nogil:
    """Other cameras showed it a moment ago. That counts for nothing if one loses three markers to other blobs."""
    cdef double xy[2]
    cdef double J[6]
    cdef double expected, margin = INFINITY
    cdef float* visibility
    cdef int v, m
    for v in range(sight.count):
        visibility, expected = track.visibility + sight.views[v].camera * track.shape.count, 0
        for m in range(track.shape.count):
            expected, visibility[m] = expected + visibility[m], (1 if track.updated else 0.85) * visibility[m]
        expected -= track.guess.evidence.rays if track.updated else 0
        if expected > 2 and project(sight.camera(v), track.prior.pose.p, xy, J):
            if sight.count_within(v, xy, 2 * track.shape.radius * norm(J)) >= 2:
                margin = 0
    return margin


cdef double margin_of_update(Sight sight, Track* track) noexcept nogil:
    cdef const Guess* guess = &track.guess
    cdef bint jolted = guess.boost[0] + guess.boost[1] > 0
    cdef Census census
    if jolted and guess.constraints < 8:  # a jolt explains any few blobs
        return 0
    if guess.evidence.markers < 3:  # too little to move it off its markers, or to show that it is on them
        return margin_of_silence(sight, track)
    if guess.evidence.markers == track.shape.count and guess.evidence.rays >= 0.6 * guess.count:
        return min(guess.odds, track.lead)
    take_census(sight, track.shape, guess, track, &census)
    if census.displaced > track.displaced + 0.6:  # only an audit can say what these are
        track.displaced, track.audit_due_s = census.displaced, -INFINITY
        if jolted:
            return 0
    return min(guess.odds - absence(&census), track.lead)


cdef bint has_understudy(Sight sight, const Track* track, int* others) noexcept nogil:
    """Whether a marker has a free blob close by in about as many views as show it. Counts those about the body too."""
    cdef const Guess* guess = &track.guess
    cdef const double* correction = &guess.innovation.correction[0]
    cdef const Match* match
    cdef int rays[MAX_MARKERS]
    cdef int close[MAX_MARKERS]
    cdef double xy[2]
    cdef double J[6]
    cdef double scale = 0, reach_m = norm(correction) + track.shape.spread * (SLIP + norm(correction + 3))
    cdef int i, view = -1, about = 0
    for i in range(track.shape.count):
        rays[i] = close[i] = 0
    for i in range(guess.count):
        match = &guess.matches[i]
        if match.view != view:
            view = match.view
            scale = norm(J) if project(sight.camera(view), guess.motion.pose.p, xy, J) else 0
            about = sight.count_within(view, xy, 3 * track.shape.radius * scale) if scale else 0
            others[0] += about
        xy[0], xy[1] = match.xy[0], match.xy[1]
        rays[match.marker] += match.blob >= 0
        if about and sight.count_within(view, xy, sight.merge_px[sight.views[view].camera] + reach_m * scale):
            close[match.marker] += 1
    for i in range(track.shape.count):
        if rays[i] and close[i] >= max(rays[i] - 1, 1):
            return True
    return False


cdef bint note_unchecked(Sight sight, Track* track) noexcept nogil:
    """With no marker to spare, nothing checks a correction, and a stranger beside the body may have made it.

    A marker may even have gone off with a stranger's blob and left its own behind, which only an audit can tell.
    Once one of the two is gone, nothing can. Returns whether that may be so and the fit is far worse than usual.
    """
    cdef double share = max(0.0, min(1.0, (12 - track.guess.constraints) / 2.0)), kept = exp(-track.since_s / SLIP_S)
    cdef const double* correction
    cdef double* offset
    cdef int i, others = 0
    if share and has_understudy(sight, track, &others):
        track.crossed_s, track.audit_due_s = sight.t_s, -INFINITY
    others += track.guess.evidence.rays > track.recent_rays + 0.2  # a blob that is new may be a stranger itself
    if not (track.guess.views > 1 and track.guess.constraints < 9 and others):  # or a marker hangs by one ray
        share *= track.recent_rays < (12 if sight.t_s - track.crossed_s < 2 * SLIP_S else 8 if others else 0)
    for i in range(6):
        track.unchecked[i] += track.since_s * track.unchecked[i + 6]
    for i in range(0, 12, 3):
        offset, correction = track.unchecked + i, &track.guess.innovation.correction[i]
        add_scaled(offset, kept - 1, offset)
        if share and dot(offset, correction) < 0:  # one of two opposed corrections may be wrong alone
            add_scaled(offset, -2, offset)
        add_scaled(offset, share, correction)
    track.usual_px += max(0.02, 1.0 / (track.age + 1)) * (track.guess.error_px - track.usual_px)
    return share > 0 and track.guess.error_px > 2.2 * max(track.usual_px, sight.sigma_px[sight.views[0].camera])


cdef void weigh_step(Sight sight, Track* track) noexcept nogil:
    """At every step a body may slip onto other blobs, or off its own. The chances of that add up until an audit."""
    cdef double margin = margin_of_update(sight, track) if track.updated else margin_of_silence(sight, track)
    if track.updated and note_unchecked(sight, track):
        margin = 0
    if margin > 3 * MOST_PROOF:
        return
    track.opening, track.score = min(track.opening, margin), -either(-track.score, -margin)
    if track.confirmed and track.score >= BELIEVED:
        track.proof = -either(-track.proof, -margin)
        if margin < MOST_PROOF:
            track.audit_due_s = -INFINITY
    elif track.confirmed or margin < BELIEVED:
        track.confirmed, track.slipped_s, track.reason, track.reason_s = False, sight.t_s, COINCIDENCE, sight.t_s
