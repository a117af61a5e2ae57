"""Every body's track, and how it passes between tracked, inertial, predicted and lost."""

import numpy as np

from libc.math cimport INFINITY, exp
from libc.string cimport memset

from ..geometry.cameras cimport MAX_MARKERS, View
from .guesses cimport Guess, Match
from ..inertial.filter cimport InertialFilter
from ..geometry.memory cimport reserve
from ..geometry.motion cimport Motion, too_turned
from .shapes cimport fill_shape
from .belief cimport BELIEVED
from .motion_model cimport INERTIAL, LOST, PREDICTED, TRACKED, UNSEEN, VAGUE, begin_track, forecast, standing
from .reporting cimport stated_variance

SAME_MARKER_M = 1e-4
cdef double FOLLOWED_S = 0.5  # a hidden body is looked for near its prediction at least this long


def same_layout(a, b):
    return a.shape == b.shape and np.abs(a - a.mean(0) - b + b.mean(0)).max() < SAME_MARKER_M


cdef class Roster:
    def __init__(self, rig, filters):
        cdef Track* track
        cdef int b, i, cameras = len(rig.cameras)
        bodies, settings = rig.bodies, rig.settings
        self.memory, self.count = [filters], len(bodies)
        self.one_camera, self.floor = sum([camera.calibrated for camera in rig.cameras]) == 1, rig.floor
        self.tracked_limit_m = settings.tracked_limit_m
        self.most_markers = max([len(body.markers) for body in bodies], default=1)
        self.predicted_limit_s, self.inertial_limit_m = settings.predicted_limit_s, settings.inertial_limit_m
        self.sighting_lasts = 1.1 if settings.imu_rate_poses else 0.9  # poses between frames must not flicker
        self.shapes = <Shape*>reserve(self.memory, 2 * self.count, sizeof(Shape))
        self.tracks = <Track*>reserve(self.memory, self.count, sizeof(Track))
        self.filters = <void**>reserve(self.memory, self.count, sizeof(void*))
        kinds = {}
        for b, body in enumerate(bodies):
            markers, track = np.asarray(body.markers, float), &self.tracks[b]
            fill_shape(&self.shapes[b], markers)
            self.shapes[b].kind = min([kind for kind in kinds if same_layout(kinds[kind], markers)], default=b)
            kinds.setdefault(self.shapes[b].kind, markers)
            fill_shape(&self.shapes[self.count + b], -markers)
            self.shapes[self.count + b].kind, self.shapes[self.count + b].image = self.shapes[b].kind, True
            if self.shapes[b].kind != b:
                track.twinned = self.tracks[self.shapes[b].kind].twinned = True
            track.rival_id, track.reason_s, track.slipped_s, track.crossed_s = -1, -INFINITY, -INFINITY, -INFINITY
            track.wanted_s, track.imaged_s, track.disputed_s, track.lead_id = INFINITY, -INFINITY, -INFINITY, -1
            begin_track(track, &self.shapes[b])
            track.guess.matches = <Match*>reserve(self.memory, cameras * len(markers), sizeof(Match))
            track.visibility = <float*>reserve(self.memory, cameras * len(markers), sizeof(float))
            for i in range(cameras * len(markers)):
                track.visibility[i] = 0.7
            if body.start_position is not None:
                track.has_start, track.start = True, body.start_position
            if filters[b] is not None:
                self.filters[b] = <void*><InertialFilter?>filters[b]
            forget_sightings(track)

    cdef void predict(self, double t_s) noexcept nogil:
        cdef Track* track
        cdef int b
        for b in range(self.count):
            track = &self.tracks[b]
            track.wanted_s = min(track.wanted_s, t_s)
            track.updated, track.since_s = False, t_s - track.motion.t_s
            track.carried = self.filters[b] != NULL and (<InertialFilter>self.filters[b]).predict(t_s, &track.prior)
            if track.alive and not track.carried:
                forecast(track, t_s)
            track.carried &= track.alive

    cdef void accept(self, int body, Sight sight, bint inertial) noexcept nogil:
        """Believes the track's guess, and gives it the blobs. With `inertial` the IMU's filter hears of it too."""
        cdef Track* track = &self.tracks[body]
        cdef const Match* match
        cdef const View* view
        cdef float* visibility
        cdef double until_s, expected = 0, period_s = max(self.period_s[sight.views[0].camera], 1e-3)
        cdef int i
        track.recent_rays *= exp(-max(track.guess.motion.t_s - track.motion.t_s, 0.0) / period_s)
        track.recent_rays += (1 - exp(-1)) * track.guess.evidence.rays
        track.motion, track.alive, track.updated = track.guess.motion, True, True
        track.settling = max(track.settling - 1, 0)
        for i in range(track.guess.count):
            match = &track.guess.matches[i]
            view = &sight.views[match.view]
            visibility = &track.visibility[view.camera * track.shape.count + match.marker]
            expected += visibility[0]
            visibility[0] += 0.15 * ((0.9 if match.blob >= 0 else 0.02) - visibility[0])
            if match.blob >= 0:
                view.labels[match.blob] = body * MAX_MARKERS + match.marker
                until_s = max(view.t_s, sight.t_s) + self.sighting_lasts * self.period_s[view.camera]
                track.seen_until_s[match.marker] = max(track.seen_until_s[match.marker], until_s)
        if track.guess.evidence.markers > 1 or expected < 2:
            track.pinned_s = track.motion.t_s
        if inertial and self.filters[body] != NULL and not track.trial:
            (<InertialFilter>self.filters[body]).correct(&track.guess.evidence, &track.motion)

    cdef void review(self, int body, double t_s) noexcept nogil:
        """Ends a step. Blobs that stay in sight without being believed are in the end only followed on trial."""
        cdef Track* track = &self.tracks[body]
        cdef bint carries, seen = standing(track, t_s) >= 3
        if track.confirmed and track.updated:
            track.give_m += (track.slack_m - track.give_m) * (0.03 if track.known else 1)
            track.known, track.anchor = True, track.motion
        carries = seen and (track.score > 0 or t_s - track.shown_s < self.predicted_limit_s / 2)  # else by chance
        if track.updated and (track.confirmed or carries):
            track.shown_s = track.motion.t_s
        if track.confirmed or not seen:
            track.undoubted_s = t_s
        if not seen:
            track.score = 0
        if track.carried and not track.updated:  # the motion model takes over from here if the IMU fails
            track.motion = track.prior
        if track.alive:
            self.note_straying(track, t_s)
        if track.trial:
            if not seen:
                self.drop(body)
        elif t_s - track.undoubted_s > FOLLOWED_S:
            track.trial = True
            self.drop_inertial(body)
        elif not seen and self.status(body, t_s) == LOST and t_s - track.anchor.t_s > FOLLOWED_S:
            self.drop(body)

    cdef void note_straying(self, Track* track, double t_s) noexcept nogil:
        """A wide search takes in chance blobs, and the filter grows sure of one that lasts, and hangs by its ray."""
        cdef const Guess* guess = &track.guess
        cdef bint hanging = guess.views == 2 and guess.evidence.rays < 6 and track.score < 4 * BELIEVED
        if self.vague(track, t_s, 2):
            track.strayed = True
        elif track.updated and not hanging:
            track.strayed = False

    cdef void drop(self, int body) noexcept nogil:
        """Stops following it. Where it was last confirmed is remembered."""
        cdef Track* track = &self.tracks[body]
        track.alive = track.confirmed = track.updated = False
        track.trial, track.score, track.rival_id = False, 0, -1
        memset(track.rival_offset, 0, sizeof(track.rival_offset))
        forget_sightings(track)
        self.drop_inertial(body)

    cdef void drop_inertial(self, int body) noexcept nogil:
        self.tracks[body].carried = False
        if self.filters[body] != NULL:
            (<InertialFilter>self.filters[body]).lose()

    cdef bint plausible(self, int body, double t_s, const double* q) noexcept nogil:
        return self.filters[body] == NULL or (<InertialFilter>self.filters[body]).plausible(t_s, q)

    cdef int status(self, int body, double t_s) noexcept nogil:
        cdef const Track* track = &self.tracks[body]
        cdef const double* P = &track.motion.P[0]
        cdef double unseen_s = t_s - track.anchor.t_s, limit_m
        if not track.alive or track.trial:
            return LOST
        if track.confirmed:
            return PREDICTED if track.settling or track.strayed or self.vague(track, t_s, 1) else TRACKED
        if track.carried:  # a filter that has only just started may be vague, and is still worth a second
            limit_m = (4 if unseen_s < 1 else 1) * self.inertial_limit_m
            return INERTIAL if P[0] + P[13] + P[26] <= limit_m * limit_m else LOST
        unseen_s = max(t_s - track.shown_s, unseen_s - FOLLOWED_S)  # three markers that are not believed still carry it
        return PREDICTED if unseen_s <= self.predicted_limit_s + 1e-9 else LOST

    cdef int reason(self, int body, double t_s) noexcept nogil:
        """Why it is not tracked. The search comes back to the same blobs only now and then."""
        cdef const Track* track = &self.tracks[body]
        if track.confirmed:
            return VAGUE
        return track.reason if t_s - track.reason_s < FOLLOWED_S and track.reason_s >= track.anchor.t_s else UNSEEN

    cdef bint vague(self, const Track* track, double t_s, double times) noexcept nogil:
        """Whether even the right markers leave its pose too uncertain to be tracked, by so many times a variance."""
        cdef const Motion* motion = &track.motion if track.updated else &track.prior
        cdef double variance = stated_variance(track, motion, t_s, False) + 3 * self.calibration_variance
        if variance > times * self.tracked_limit_m ** 2:
            return True
        return not track.shape.collinear and too_turned(stated_variance(track, motion, t_s, True) / times)


cdef void forget_sightings(Track* track) noexcept nogil:
    cdef int m
    for m in range(track.shape.count):
        track.seen_until_s[m] = track.glimpsed_s[m] = -INFINITY
