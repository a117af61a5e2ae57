"""Looks for the bodies that are not confirmed, and audits those that are, with a bounded effort at each step."""

from libc.string cimport memcpy, memset

from ..geometry.cameras cimport MAX_MARKERS
from .guesses cimport shared_blobs
from ..geometry.kalman cimport advance
from ..geometry.linalg cimport distance2, normalise, subtract
from ..geometry.motion cimport Motion
from .proposals cimport Proposal
from .roster cimport Roster
from .blob_grid cimport Sight
from .single_view_search cimport pick_blobs, propose_from_view
from .motion_model cimport FALSE_LOCK, Track, begin_track, standing

# The effort at one step. Each find pays for its own.
cdef int NEW_SEEDS = 64
cdef int OLD_SEEDS = 6
cdef int FITS = 16
cdef int MOST_FINDS = 32
cdef int ONE_CAMERA_TRIES = 2048  # of P3P; more cameras need fewer, since triangulation does most of the finding
cdef int LEAST_TRIES = 64

cdef double AUDIT_EVERY_S = 0.5
cdef double DOUBTFUL_EVERY_S = 0.1
cdef double REFUTED = 8  # nats by which another explanation must lead
cdef double PROVEN = 18  # nats of its own that put a patchy body above doubt
cdef int STRIKES = 6  # in audits running: one for doubt, three for a refutation


cdef class Search(Adopter):
    def __init__(self, PointFinder finder, Roster roster):
        Adopter.__init__(self, Sight(finder, roster.count), roster)
        self.finder, self.used_by, self.table, self.newest_id = finder, finder.used_by, TriangleTable(), -1
        self.table.fill(roster.shapes, roster.count)

    cdef void run(self, double now_s, bint exact) noexcept nogil:
        """Works on the finder's latest set."""
        cdef Track* tracks = self.roster.tracks
        cdef int i, b, missing = self.open_missing(), audited = -1
        for b in range(self.roster.count):
            if tracks[b].confirmed and not tracks[b].settling and tracks[b].audit_due_s <= now_s:
                if audited < 0 or tracks[b].audit_due_s < tracks[audited].audit_due_s:
                    audited = b
        if not missing and audited < 0:
            return
        self.sight.load(self.finder.t_s, self.finder.aligned, self.finder.aligned_count, True)
        self.now_s, self.exact, self.fits_left, self.trusted = now_s, exact, FITS, 0
        for i in range(self.finder.count):
            self.trusted += self.finder.cameras[i].trusted
        if audited >= 0:
            self.audit(audited)
        if not missing:
            return
        self.fits_left = FITS
        for i in range(self.roster.count):
            b = (self.next_body + i) % self.roster.count
            if self.sight.open[b] and tracks[b].alive and self.fits_left > 0:
                self.examine(b)
                self.decide()
        self.next_body += 1
        self.next_body %= self.roster.count
        self.fits_left = FITS
        self.among_points()
        self.in_single_views()

    cdef int open_missing(self) noexcept nogil:
        cdef int b, missing = 0
        for b in range(self.roster.count):
            self.sight.open[b] = not self.roster.tracks[b].confirmed and self.roster.shapes[b].count >= 3
            missing += self.sight.open[b]
        return missing

    cdef void among_points(self) noexcept nogil:
        """New points are tried at once, and the old in turn."""
        cdef int count = self.finder.point_count, new_seeds = NEW_SEEDS, old_seeds = OLD_SEEDS, finds = 0, i, at
        cdef int64_t known_id = self.newest_id
        cdef const Point* seed
        cdef int start = self.next_point
        for i in range(count):
            at = (start + i) % count
            seed = &self.finder.points[at]
            self.newest_id = max(self.newest_id, seed.id)
            if not self.sight.usable(seed.label) or self.fits_left <= 0 or finds >= MOST_FINDS:
                continue
            if seed.id > known_id and new_seeds:
                new_seeds -= 1
            elif old_seeds:
                old_seeds, self.next_point = old_seeds - 1, at + 1
            else:
                continue
            self.count = self.shortlist.count = 0
            self.propose_around(seed)
            self.fits_left -= self.hear(&self.shortlist)
            if self.decide():
                finds, old_seeds, self.fits_left = finds + 1, OLD_SEEDS, FITS

    cdef void in_single_views(self) noexcept nogil:
        cdef int tries = max(LEAST_TRIES, ONE_CAMERA_TRIES // max(self.trusted * self.trusted, 1)), _
        for _ in range(self.sight.count):
            if tries <= 0:
                return
            self.next_view = (self.next_view + 1) % self.sight.count
            self.count = self.shortlist.count = 0
            tries -= self.propose_in_view(self.next_view, -1, tries)
            tries -= 8 * self.hear(&self.shortlist)
            self.decide()

    cdef void examine(self, int body) noexcept nogil:
        """Makes candidates of a body's own pose, which comes first if it fits, and of all else its blobs may be."""
        cdef const Track* track = &self.roster.tracks[body]
        cdef Motion then = track.motion
        cdef Proposal own
        cdef int i, seed = -1
        cdef double nearest2 = (2 * track.shape.radius) ** 2
        advance(&then, self.sight.t_s)
        own.kind = track.shape.kind
        memcpy(own.p, then.pose.p, sizeof(own.p))
        memcpy(own.q, then.pose.q, sizeof(own.q))
        self.count = self.shortlist.count = 0
        self.admit(&own, True)
        for i in range(self.finder.point_count):
            if self.sight.usable(self.finder.points[i].label):
                if distance2(self.finder.points[i].position, own.p) < nearest2:
                    seed, nearest2 = i, distance2(self.finder.points[i].position, own.p)
        if seed < 0 and self.count:
            seed = self.point_in_line(&self.candidates[0])
        if seed < 0 or self.propose_around(&self.finder.points[seed]) < 3:
            if self.count:
                self.propose_in_view(self.busiest_view(&self.candidates[0]), body, 4 * LEAST_TRIES)
        self.fits_left -= self.count + self.hear(&self.shortlist)

    cdef int point_in_line(self, const Candidate* candidate) noexcept nogil:
        """A usable point that lies before or behind it, as its best camera sees it, or -1. One view knows no depth."""
        cdef const double* centre = &self.sight.camera(self.busiest_view(candidate)).centre[0]
        cdef double ours[3]
        cdef double theirs[3]
        cdef double nearest2
        cdef int i, nearest = -1
        subtract(candidate.guess.motion.pose.p, centre, ours)
        nearest2 = (self.roster.shapes[candidate.kind].radius / normalise(ours)) ** 2
        for i in range(self.finder.point_count):
            subtract(self.finder.points[i].position, centre, theirs)
            normalise(theirs)
            if distance2(ours, theirs) < nearest2 and self.sight.usable(self.finder.points[i].label):
                nearest, nearest2 = i, distance2(ours, theirs)
        return nearest

    cdef int busiest_view(self, const Candidate* candidate) noexcept nogil:
        cdef int i, view = -1, rays = 0, most = 0, busiest = 0
        for i in range(candidate.guess.count):
            if candidate.guess.matches[i].blob >= 0:
                rays = rays + 1 if candidate.guess.matches[i].view == view else 1
                view = candidate.guess.matches[i].view
                if rays > most:
                    most, busiest = rays, view
        return busiest

    cdef void audit(self, int body) noexcept nogil:
        """Drops a body whose blobs, with those beside them, are clearly something else, or stay a poor match."""
        cdef Track* track = &self.roster.tracks[body]
        cdef const Candidate* own = &self.candidates[0]
        cdef const Candidate* other
        cdef bint refuted = False, doubtful = True
        cdef int i
        memset(self.sight.open, True, self.roster.count)
        self.examine(body)
        self.open_missing()
        if self.count and own.kind == track.shape.kind and self.incumbent(body, own):
            doubtful = own.score < PROVEN
            for i in range(1, self.count):
                other = &self.candidates[i]
                if other.score > own.score + REFUTED:
                    refuted |= 2 * shared_blobs(&own.guess, &other.guess, False) >= own.guess.evidence.rays
        doubtful = doubtful and self.patchy(body)
        track.strikes = track.strikes + (3 if refuted else 1) if refuted or doubtful else 0
        doubtful |= self.trusted > 1 and (not self.count or own.guess.views < 2)
        track.audit_due_s = self.now_s + (0 if refuted else DOUBTFUL_EVERY_S if doubtful else AUDIT_EVERY_S)
        if track.strikes >= STRIKES:
            self.roster.drop(body)
            track.known, track.notice = False, FALSE_LOCK
            begin_track(track, track.shape)

    cdef bint patchy(self, int body) noexcept nogil:
        """Whether a confirmed body lacks a marker while a free blob lies among its own."""
        cdef const Track* track = &self.roster.tracks[body]
        cdef Motion then = track.motion
        cdef int strangers
        if standing(track, self.now_s) == track.shape.count:
            return False
        advance(&then, self.sight.t_s)
        self.sight.open[body] = True
        self.begin(track.shape)
        self.look(&then.pose, then.P, track.slack_m)
        self.match(25, False)
        strangers = self.strangers()
        self.sight.open[body] = False
        return strangers > 0

    cdef int propose_around(self, const Point* seed) noexcept nogil:
        """Returns how many usable points are within a body's reach of the seed."""
        cdef double apart[NEIGHBOURS]
        cdef double apart2, reach2 = self.table.reach_m ** 2
        cdef const Point* point
        cdef int i, at, count = 0
        for i in range(self.finder.point_count):
            point = &self.finder.points[i]
            apart2 = distance2(point.position, seed.position)
            if apart2 < reach2 and self.sight.usable(point.label):
                count = min(count + 1, <int>NEIGHBOURS)
                at = count - 1
                while at > 0 and apart[at - 1] > apart2:
                    apart[at], self.near[at] = apart[at - 1], self.near[at - 1]
                    at -= 1
                apart[at], self.near[at] = apart2, point
                if count == NEIGHBOURS:
                    reach2 = apart[count - 1]
        self.table.look_up(self.near, count, &self.shortlist)
        return count

    cdef int propose_in_view(self, int view, int owner, int tries) noexcept nogil:
        """Tries the wanted kinds on a few triples of blobs, or with an `owner` every kind on its. Counts the tries."""
        cdef const int* used_by = self.finder.used_by[view]
        cdef int blobs[3]
        cdef int pick, _, usable, spent = 0
        cdef int kind
        for pick in range(6):
            usable = pick_blobs(self.sight, view, owner, &self.random, blobs)
            if pick >= usable * (usable - 1) * (usable - 2) // 6 or spent >= tries:
                break
            if owner < 0 and used_by[blobs[0]] >= 0 and used_by[blobs[1]] >= 0 and used_by[blobs[2]] >= 0:
                spent += 1
                continue
            for _ in range(self.roster.count):
                kind = self.next_kind = (self.next_kind + 1) % self.roster.count
                if self.roster.shapes[kind].kind != kind or not (owner >= 0 or self.wanted(kind)):
                    continue
                if usable >= 4 if self.roster.shapes[kind].count > 3 else self.trusted == 1:
                    spent += propose_from_view(
                        self.sight, view, blobs, &self.roster.shapes[kind], max(tries - spent, 120), &self.random,
                        &self.shortlist,
                    )
                    if spent >= tries:
                        break
        return spent

    cdef bint wanted(self, int kind) noexcept nogil:
        cdef int b
        for b in range(kind, self.roster.count):
            if self.sight.open[b] and self.roster.shapes[b].kind == kind:
                return True
        return False

    cdef int decide(self) noexcept nogil:
        """Awards the candidates, and gives the points the labels that their blobs now have."""
        cdef int v, b, point, awarded = self.award()
        for v in range(self.sight.count if awarded else 0):
            for b in range(self.sight.views[v].count):
                point = self.finder.used_by[v][b]
                if point >= 0 and self.sight.views[v].labels[b] >= 0:
                    if self.roster.tracks[self.sight.views[v].labels[b] // MAX_MARKERS].alive:
                        self.finder.points[point].label = self.sight.views[v].labels[b]
        return awarded
