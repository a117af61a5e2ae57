"""Gathers candidates for the bodies that are not confirmed or are due an audit, with a bounded effort at each step."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..geometry.kalman cimport advance
from ..geometry.linalg cimport distance2, norm, normalise, subtract
from ..geometry.motion cimport Motion
from ..points.finder cimport PointFinder
from .candidates cimport MAX_CANDIDATES
from .motion_model cimport Track, standing
from .proposals cimport Proposal
from .roster cimport Roster
from .single_view_search cimport pick_blobs, propose_from_view

# The effort at one step. Each find pays for its own.
cdef int NEW_SEEDS = 64
cdef int OLD_SEEDS = 6
cdef int FITS = 16
cdef int ONE_CAMERA_TRIES = 2048  # of P3P; more cameras need fewer, since triangulation does most of the finding
cdef int LEAST_TRIES = 64


cdef inline bint at_start(const Track* track, double now_s) noexcept nogil:
    return track.has_start and not track.known and now_s - track.wanted_s < 0.1


cdef class Search(Adopter):
    def __init__(self, PointFinder finder, Roster roster):
        Adopter.__init__(self, finder, roster)
        self.table, self.newest_id = TriangleTable(), -1
        self.table.fill(roster.shapes, roster.count)

    cdef void run(self, double now_s, bint exact) noexcept nogil:
        """Works on the finder's latest set. Bodies that were tracked a moment ago go first, those on trial last."""
        cdef Track* tracks = self.roster.tracks
        cdef int i, b, missing = 0, audited, count = self.roster.count
        cdef bint new_points = False, sweeping = False
        for i in range(self.finder.point_count):
            new_points |= self.finder.points[i].id > self.newest_id and self.finder.points[i].label < 0
        for b in range(count):
            self.sight.open[b] = not tracks[b].confirmed and self.roster.shapes[b].count >= 3
            missing += self.sight.open[b]
            sweeping |= tracks[b].surplus > 0 and not tracks[b].confirmed and self.swept < tracks[b].sweep_end
            if new_points and tracks[b].shape.flat:  # it may be the newcomer's image
                tracks[b].audit_due_s = min(tracks[b].audit_due_s, max(tracks[b].audited_s + 0.1, now_s))
        for i in range(0 if missing else self.finder.point_count):
            self.newest_id = max(self.newest_id, self.finder.points[i].id)
        audited = self.next_audit(now_s)
        if not missing and audited < 0:
            return
        self.start_over()
        self.now_s, self.exact, self.fits_left = now_s, exact, 3 * FITS
        self.next_body = (self.next_body + 1) % count
        for i in range(count):
            b = (self.next_body + i) % count
            if self.sight.open[b] and tracks[b].alive and not tracks[b].trial and self.has_room():
                self.examine(b)
        while audited >= 0 and self.has_room():
            self.audit(audited)
            audited = self.next_audit(-INFINITY)
        for i in range(count):
            b = (self.next_body + i) % count
            if at_start(&tracks[b], now_s) and self.sight.open[b] and self.count < MAX_CANDIDATES - FITS // 2:
                self.look_at_start(&tracks[b])
        self.fits_left = FITS
        for i in range(count):
            b = (self.next_body + i) % count
            if (tracks[b].trial or (tracks[b].lead_id >= 0 and not tracks[b].alive)) and self.has_room():
                self.examine(b)
        self.fits_left = 3 * FITS if new_points or sweeping else FITS
        if missing:
            self.among_points(3 * OLD_SEEDS if sweeping else OLD_SEEDS)
            self.in_single_views()
        self.decide()

    cdef bint has_room(self) noexcept nogil:
        return self.fits_left > 0 and self.count < MAX_CANDIDATES - FITS // 2

    cdef int next_audit(self, double due_s) noexcept nogil:
        """The confirmed body whose audit is longest overdue, or -1."""
        cdef const Track* tracks = self.roster.tracks
        cdef int b, first = -1
        for b in range(self.roster.count):
            if tracks[b].confirmed and not tracks[b].settling and tracks[b].audit_due_s <= due_s:
                first, due_s = b, tracks[b].audit_due_s
        return first

    cdef void audit(self, int body) noexcept nogil:
        """Opens a confirmed body to every other account, with each neighbour that may lack the markers that it has."""
        cdef Track* tracks = self.roster.tracks
        cdef int b
        cdef bint whole = standing(&tracks[body], self.now_s) == tracks[body].shape.count
        self.sight.open[body], tracks[body].audit_due_s = True, self.now_s
        for b in range(self.roster.count):
            if tracks[b].confirmed and not (self.sight.open[b] or tracks[b].settling):
                if distance2(tracks[b].motion.pose.p, tracks[body].motion.pose.p) < (
                    tracks[b].shape.radius + tracks[body].shape.radius
                ) ** 2 and not (whole and standing(&tracks[b], self.now_s) == tracks[b].shape.count):
                    self.sight.open[b], tracks[b].audit_due_s = True, self.now_s
                    self.examine(b)
        self.examine(body)

    cdef void among_points(self, int old_seeds) noexcept nogil:
        """New points are tried at once, and the old in turn."""
        cdef int count = self.finder.point_count, new_seeds = NEW_SEEDS, start = self.next_point, i, at
        cdef int64_t known_id = self.newest_id
        cdef const Point* seed
        cdef bint skipped = False
        for i in range(count):
            at = (start + i) % count
            seed = &self.finder.points[at]
            self.newest_id = max(self.newest_id, seed.id)
            if not self.sight.usable(seed.label) or self.explained(at):
                continue
            if seed.id > known_id and new_seeds and self.has_room():
                new_seeds -= 1
            elif old_seeds and self.has_room():
                old_seeds, self.next_point = old_seeds - 1, at + 1
                self.swept += 1
            else:
                skipped = True
                continue
            self.shortlist.count = 0
            self.propose_around(seed)
            self.fits_left -= self.hear(&self.shortlist)
            if self.explained(at):
                old_seeds, self.fits_left = old_seeds + (seed.id <= known_id), max(self.fits_left, FITS)
        self.swept += 0 if skipped else self.loose

    cdef bint explained(self, int point) noexcept nogil:
        """Whether a candidate has it that leaves little to look for."""
        cdef const Candidate* candidate
        cdef int i, m
        for i in range(self.count):
            candidate = &self.candidates[i]
            for m in range(candidate.shape.count if candidate.whole else 0):
                if candidate.points[m] == point:
                    return True
        return False

    cdef void in_single_views(self) noexcept nogil:
        cdef int tries = max(LEAST_TRIES, ONE_CAMERA_TRIES // max(self.sight.count * self.sight.count, 1)), _
        for _ in range(self.sight.count):
            if tries <= 0:
                return
            self.next_view = (self.next_view + 1) % self.sight.count
            self.shortlist.count = 0
            tries -= self.propose_in_view(self.next_view, -1, tries)
            tries -= 8 * self.hear(&self.shortlist)

    cdef void examine(self, int body) noexcept nogil:
        """Makes candidates of a body's own pose, of all else that its blobs may be, and of its last rival."""
        cdef const Track* track = &self.roster.tracks[body]
        cdef Motion then = track.motion
        cdef Proposal proposal
        cdef int i, own, seed, before = self.count
        advance(&then, self.sight.t_s)
        proposal.kind = track.shape.kind
        memcpy(proposal.p, then.pose.p, sizeof(proposal.p))
        memcpy(proposal.q, then.pose.q, sizeof(proposal.q))
        own, self.shortlist.count = self.admit(&proposal, True) if track.alive else -1, 0
        for i in range(self.finder.point_count):
            if self.sight.usable(self.finder.points[i].label):
                if self.finder.points[i].id in (track.rival_id, track.lead_id if own < 0 else -1):
                    self.propose_around(&self.finder.points[i])
        seed = self.nearest_point(proposal.p, 2 * track.shape.radius)
        if seed < 0 and own >= 0:
            seed = self.point_in_line(&self.candidates[own])
        if seed < 0 or self.propose_around(&self.finder.points[seed]) < 3:
            if own >= 0:
                self.propose_in_view(self.busiest_view(&self.candidates[own]), body, 4 * LEAST_TRIES)
        self.fits_left -= self.count - before
        self.benefit = max(track.tenure, 0.0)
        self.fits_left -= self.hear(&self.shortlist)
        self.benefit = 0

    cdef void look_at_start(self, const Track* track) noexcept nogil:
        """It may be moving already, and then only the first frames tell it from its lookalikes."""
        cdef int seed = self.nearest_point(track.start, 2 * track.shape.radius + norm(track.shape.centre))
        if seed >= 0:
            self.shortlist.count = 0
            self.propose_around(&self.finder.points[seed])
            self.hear(&self.shortlist)

    cdef int nearest_point(self, const double* position, double within_m) noexcept nogil:
        """Of the usable ones, or -1."""
        cdef double nearest2 = within_m * within_m
        cdef int i, nearest = -1
        for i in range(self.finder.point_count):
            if distance2(self.finder.points[i].position, position) < nearest2:
                if self.sight.usable(self.finder.points[i].label):
                    nearest, nearest2 = i, distance2(self.finder.points[i].position, position)
        return nearest

    cdef int point_in_line(self, const Candidate* candidate) noexcept nogil:
        """A usable point that lies before or behind it, as its best camera sees it, or -1. One view knows no depth."""
        cdef const double* centre = &self.sight.camera(self.busiest_view(candidate)).centre[0]
        cdef double ours[3]
        cdef double theirs[3]
        cdef double nearest2
        cdef int i, nearest = -1
        subtract(candidate.guess.motion.pose.p, centre, ours)
        nearest2 = (candidate.shape.radius / normalise(ours)) ** 2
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
                if usable >= 4 if self.roster.shapes[kind].count > 3 else self.roster.one_camera:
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
