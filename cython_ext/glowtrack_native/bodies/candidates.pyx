"""Fits rough poses exactly, and scores them so that any two can be compared, of whatever bodies."""

from libc.math cimport log, sqrt
from libc.string cimport memcpy, memset

from ..geometry.cameras cimport View
from ..geometry.kalman cimport at_rest
from ..geometry.linalg cimport distance2, quat_to_matrix, rotate, subtract
from ..geometry.memory cimport reserve
from ..geometry.motion cimport Pose
from .belief cimport BELIEVED, UNOWNED, Census, absence, coincidences, take_census, trust_in_cameras, under_floor
from .blob_grid cimport Sight
from .guesses cimport ROOM, Match, redundant
from .lookalikes cimport best_past, sift
from .marker_projection cimport GATE
from .mirrors cimport plane_of, reflect_pose
from .motion_model cimport BELOW_FLOOR, COINCIDENCE, MOST_SLACK, UNKNOWN_RATE, UNKNOWN_SPEED, Track
from .shapes cimport place_markers, same_places

cdef double TIGHT_M = 0.0005  # how far the markers of a well-made body sit from their places
cdef double LOOSE_M = 0.0025
cdef double ALSO_RAN = 1.3  # a proposal that explains this many fewer markers than the best is not fitted
cdef int MOST_HEARD = 12  # of one shortlist
cdef double SHARP_PX = 1  # cameras that disagree are taken for noisy ones, and any two of those agree now and then


cdef bint has_stray_cluster(Sight sight, int view, const int* used_by) noexcept nogil:
    """Whether three blobs lie together that no other camera agrees with."""
    cdef const View* seen = &sight.views[view]
    cdef double reach2 = (0.15 * sight.camera(view).lens.fx) ** 2
    cdef const double* strays[64]
    cdef int i, j, close, count = 0, elsewhere = -seen.count
    for i in range(seen.count):
        if used_by[i] < 0 and sight.usable(seen.labels[i]):
            if count == 64:  # among so many some always do, which says nothing if this camera alone is flooded
                for j in range(sight.count):
                    elsewhere += sight.views[j].count
                return seen.count * (sight.count - 1) < 3 * elsewhere
            strays[count], count = seen.xy + 2 * i, count + 1
    for i in range(count):
        close = 0
        for j in range(count):
            close += (strays[i][0] - strays[j][0]) ** 2 + (strays[i][1] - strays[j][1]) ** 2 < reach2
        if close >= 3:
            return True
    return False


cdef class Judge(Fitter):
    def __init__(self, PointFinder finder, Roster roster):
        Fitter.__init__(self, Sight(finder, roster.count), roster.most_markers)
        self.finder, self.roster = finder, roster
        self.candidates = <Candidate*>reserve(self.memory, MAX_CANDIDATES, sizeof(Candidate))
        for i in range(MAX_CANDIDATES):
            self.candidates[i].guess.matches = <Match*>reserve(
                self.memory, finder.count * roster.most_markers, sizeof(Match)
            )

    cdef void start_over(self) noexcept nogil:
        """Takes the finder's latest set, with no candidates."""
        cdef int i
        self.sight.load(self.finder.t_s, self.finder.aligned, self.finder.aligned_count, True)
        memset(self.dissents, -1, sizeof(self.dissents))
        self.count = self.loose = 0
        for i in range(self.finder.point_count):
            self.loose += self.sight.usable(self.finder.points[i].label)

    cdef int hear(self, Shortlist* shortlist) noexcept nogil:
        """Adds the best proposals to the candidates, and returns how many it fitted."""
        cdef int i
        sift(shortlist, self.roster, self.sight.open, self.sight.t_s)
        for i in range(shortlist.count):
            if i == MOST_HEARD or shortlist.items[i].score < shortlist.items[0].score - ALSO_RAN:
                return i
            self.admit(&shortlist.items[i], False)
        return shortlist.count

    cdef int admit(self, const Proposal* proposal, bint followed) noexcept nogil:
        """Adds a candidate, unless it is there already, and returns its index or -1. A new one needs spare blobs."""
        cdef Candidate* new = self.candidates + self.count
        cdef int i
        if self.count == MAX_CANDIDATES or not self.fit_freely(proposal, followed, new):
            return -1
        if not (followed or redundant(&new.guess) or new.shape.count == 3):
            return -1
        self.weigh(new)
        if not (followed or self.could_matter(new)):
            return -1
        for i in range(self.count):
            if self.candidates[i].shape == new.shape and self.alike(new, &self.candidates[i].guess.motion):
                if new.score > self.candidates[i].score:
                    self.candidates[i], new[0] = new[0], self.candidates[i]
                return i
        i, self.count = self.count, self.count + 1
        if new.shape.handed_m > 2 * TIGHT_M and not new.shape.image and (followed or new.score > -BELIEVED):
            self.admit_images(new)
        return i

    cdef bint could_matter(self, const Candidate* candidate) noexcept nogil:
        """Whether it might make a claim, or explain why a body is not found."""
        cdef double past = -UNOWNED
        cdef const Pose* pose = &candidate.guess.motion.pose
        if candidate.shape.image:
            past = 0
        else:
            past = max(past, best_past(self.roster, self.sight.open, candidate.shape.kind, pose, self.sight.t_s))
        return candidate.flaw == BELOW_FLOOR or candidate.score + past + self.benefit > 0

    cdef void admit_images(self, const Candidate* candidate) noexcept nogil:
        """Its mirror image fits its widest triangle as well as it does or, from one view, its outline.

        The image of a nearly symmetric layout also fits all of its markers, with left and right exchanged.
        """
        cdef double world[3 * MAX_MARKERS]
        cdef double corners[3 * MAX_MARKERS]
        cdef double R[9]
        cdef double normal[3]
        cdef const Shape* shape = candidate.shape
        cdef const Guess* guess = &candidate.guess
        cdef const double* centre = &guess.motion.pose.p[0]
        cdef int m, count = 0, least_rays
        place_markers(shape, centre, guess.motion.pose.q, world)
        for least_rays in range(2, 0, -1):  # a marker on one ray may be any blob
            for m in range(shape.count if count < 3 else 0):
                if min(self.sums[m].rays, 2) == least_rays:
                    memcpy(corners + 3 * count, world + 3 * m, 3 * sizeof(double))
                    count += 1
        if shape.handed_m < 3 * LOOSE_M:
            quat_to_matrix(guess.motion.pose.q, R)
            rotate(R, shape.mirror, normal)
            self.admit_image(candidate, centre, normal)
        if candidate.whole:
            return
        if guess.views > 1 or guess.evidence.markers == 3:
            if plane_of(corners, count, normal):
                self.admit_image(candidate, corners, normal)
            return
        for m in range(guess.count):
            if guess.matches[m].blob >= 0:
                subtract(centre, self.sight.camera(guess.matches[m].view).centre, normal)
        self.admit_image(candidate, centre, normal)

    cdef void admit_image(self, const Candidate* candidate, const double* origin, double* normal) noexcept nogil:
        cdef Proposal image
        image.kind = self.roster.count + candidate.shape.kind
        reflect_pose(&candidate.guess.motion.pose, origin, normal, image.p, image.q)
        self.admit(&image, False)

    cdef void weigh(self, Candidate* candidate) noexcept nogil:
        """Scores the candidate that was fitted last."""
        cdef const Guess* guess = &candidate.guess
        cdef const Shape* shape = candidate.shape
        cdef const Match* match
        cdef Census census
        cdef double usual_m = max(TIGHT_M, 1.5 * self.roster.tracks[shape.kind].give_m), sunk
        cdef int i, point, neighbours, taken = 0, lone_views = 0, last_view = -1
        for i in range(shape.count):
            candidate.points[i] = -1
        for i in range(guess.count):
            match = &guess.matches[i]
            point = self.finder.used_by[match.view][match.blob] if match.blob >= 0 else -1
            if match.blob >= 0 and self.sums[match.marker].rays == 1:
                lone_views, last_view = lone_views + (match.view != last_view), match.view
            if point >= 0 and self.sums[match.marker].rays == 1:  # other views have placed its one blob elsewhere
                taken += 1
            elif point >= 0:
                candidate.points[match.marker] = point
        take_census(self.sight, shape, guess, NULL, &census)
        neighbours = max(census.beside, self.neighbours(candidate, 0, NULL))
        # The fit's prior spread the body over a cubic metre. Here it may be at any loose marker, and those are counted.
        candidate.score = guess.odds + 3 * log(1 / (0.4 * shape.spread)) - 3 * ROOM
        candidate.score -= coincidences(guess.evidence.markers, neighbours, self.loose)
        candidate.score -= lone_views * log(guess.views + census.dark)  # any camera could have supplied such blobs
        candidate.score -= absence(&census) + BELIEVED * taken + 2 * log(max(candidate.slack_m / usual_m, 1.0))
        if self.blind(shape):  # by convention, three blobs that stay alone together are the body
            candidate.score = BELIEVED - 2 - 3 * neighbours
        sunk = under_floor(guess) if self.roster.floor else 0
        candidate.score -= sunk
        candidate.flaw = BELOW_FLOOR if sunk > BELIEVED and candidate.score + sunk > BELIEVED else COINCIDENCE
        candidate.dissenters = self.dissenters(guess)
        candidate.trust = 1e3 if self.roster.one_camera else trust_in_cameras(&census, candidate.dissenters)
        candidate.agreed = census.witnesses > 1.9 and census.displaced < 0.3 and guess.error_px < SHARP_PX
        candidate.tenure, candidate.displaced = 0, census.displaced
        candidate.whole = guess.constraints == 3 * shape.count and candidate.slack_m <= usual_m

    cdef int neighbours(self, const Candidate* candidate, int wanted, int* points) noexcept nogil:
        """Counts the usable points about it that are not its own, and lists the first of them."""
        cdef double reach2 = (candidate.shape.radius + candidate.shape.spread) ** 2
        cdef int i, m, count = 0
        for i in range(self.finder.point_count):
            if distance2(self.finder.points[i].position, candidate.guess.motion.pose.p) > reach2:
                continue
            for m in range(candidate.shape.count):
                if candidate.points[m] == i:
                    break
            else:
                if self.sight.usable(self.finder.points[i].label):
                    if count < wanted:
                        points[count] = i
                    count += 1
        return count

    cdef int dissenters(self, const Guess* guess) noexcept nogil:
        """How many cameras show next to nothing of it, and something else that no camera agrees with."""
        cdef int view, matched, i = 0, count = 0
        for view in range(self.sight.count):
            matched = 0
            while i < guess.count and guess.matches[i].view == view:
                matched, i = matched + (guess.matches[i].blob >= 0), i + 1
            if matched < 2:
                if self.dissents[view] < 0:
                    self.dissents[view] = has_stray_cluster(self.sight, view, self.finder.used_by[view])
                count += self.dissents[view]
        return count

    cdef bint fit_freely(self, const Proposal* proposal, bint followed, Candidate* candidate) noexcept nogil:
        """Matches loosely, and then tightens the slack as far as the markers allow."""
        cdef const Shape* shape = &self.roster.shapes[proposal.kind]
        cdef Guess* guess = &candidate.guess
        cdef const Track* track = &self.roster.tracks[shape.kind]
        cdef double slack_m = max(min(LOOSE_M, MOST_SLACK * shape.spread), TIGHT_M, track.give_m)
        cdef double tighter_m, least_m = min(TIGHT_M, 2 * track.give_m + 1e-4) if track.known else TIGHT_M
        cdef Motion prior
        cdef int _
        if followed and track.known:  # its pose is good already, and a wide gate would only catch strangers
            slack_m = min(slack_m, max(3 * track.give_m, 2 * TIGHT_M))
        prior.t_s = self.sight.t_s
        memcpy(prior.pose.p, proposal.p, sizeof(proposal.p))
        memcpy(prior.pose.q, proposal.q, sizeof(proposal.q))
        at_rest(&prior, 1, 1.7, UNKNOWN_SPEED, UNKNOWN_RATE)
        self.begin(shape)
        self.look(&prior.pose, NULL, 1.5 * slack_m)
        if self.match(GATE, False) < 3:
            return False
        self.refuse_merged()
        if not self.fit(&prior, 0, slack_m, guess):
            return False
        self.look(&guess.motion.pose, guess.motion.P, slack_m)
        if self.match(GATE, True) + self.refuse_merged() and not self.fit(&prior, 0, slack_m, guess):
            return False
        for _ in range(2):
            tighter_m = max(least_m, slack_m * sqrt(guess.slack_cost / max(guess.slack_freedom, 1e-3)))
            if tighter_m > 0.8 * slack_m:
                break
            slack_m = tighter_m
            if not self.fit(&prior, 0, slack_m, guess):
                return False
        candidate.shape, candidate.slack_m = shape, slack_m
        return guess.evidence.markers >= 3

    cdef bint fit_under(self, const Candidate* candidate, const Motion* prior, Guess* guess) noexcept nogil:
        """Fits a candidate's matches again, under a real prior. False if the two disagree."""
        cdef const Match* match
        cdef int i
        self.begin(candidate.shape)
        for i in range(candidate.guess.count):
            match = &candidate.guess.matches[i]
            self.all[match.view * self.shape.count + match.marker].blob = match.blob
        self.look(&candidate.guess.motion.pose, NULL, candidate.slack_m)
        return (
            self.fit(prior, 0, candidate.slack_m, guess)
            and guess.innovation.surprise < 25
            and guess.evidence.markers == candidate.guess.evidence.markers
        )

    cdef bint alike(self, const Candidate* candidate, const Motion* motion) noexcept nogil:
        """Whether the candidate's markers are where this motion puts them, as far as its own fit can tell."""
        cdef const Motion* own = &candidate.guess.motion
        cdef double limit_m = min(0.12 * candidate.shape.spread, 2 * LOOSE_M)
        limit_m += 2 * sqrt(own.P[0] + own.P[13] + own.P[26])
        return same_places(candidate.shape, &own.pose, &motion.pose, min(limit_m, 0.3 * candidate.shape.spread), False)
