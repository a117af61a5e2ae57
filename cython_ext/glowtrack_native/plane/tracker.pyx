"""Follows a camera over a plane. Particles say where to look, correlation finds, and a Kalman update refines."""

import numpy as np

from libc.math cimport hypot, sqrt

from ..geometry.cameras cimport Camera, CameraSet, project
from ..geometry.kalman cimport Innovation, add_process_noise, advance, at_rest, difference
from ..geometry.linalg cimport norm, quat_to_matrix, rotate_back
from ..geometry.motion cimport Motion, Pose
from ..geometry.particles cimport Particle, ParticleCloud
from .pose_update cimport Hit, aim, fit_camera
from .feature_map cimport ANCHORS, COLUMNS, MAX_CHOSEN, ROWS, PlaneMap
from .correlation cimport Image, Peak, Template, search

cdef enum:
    SCOUTS = 14  # features that the particles are weighed by
    CHOICES = 3  # matches kept for each

cdef double[2] REACH_RAD = [0.012, 0.12]  # the least and the most that the particles walk in a frame
cdef double WIDEST = 0.1  # of the image's width: the longest half-axis that is searched
cdef double MISS = 4  # nats
cdef int LEAST_HITS = 8
cdef double PROVEN_RAD = 0.1  # a feature counts in full once it has stayed on the plane over this baseline
cdef double FOUND_PX = 1.2
cdef double[2] LEAST_DENSITY = [1e-5, 1e-4]


cdef Image image_of(const unsigned char[:, ::1] frame) noexcept:
    return Image(&frame[0, 0], frame.shape[1], frame.shape[0], frame.strides[0])


cdef void invert(const double* p, const double* q, double* p_out, double* q_out) noexcept nogil:
    cdef double R[9]
    cdef double[3] back = [-p[0], -p[1], -p[2]]
    quat_to_matrix(q, R)
    rotate_back(R, back, p_out)
    q_out[0], q_out[1], q_out[2], q_out[3] = q[0], -q[1], -q[2], -q[3]


cdef class PlaneTracker:
    """The pose takes camera coordinates to the world, whose plane is z = 0. Frames are uint8, of the camera's size."""

    cdef readonly int hit_count  # of the last frame that was locked on
    cdef readonly double error_px, likeness  # their median miss and mean correlation
    cdef Camera camera
    cdef Camera eye  # at the origin: to the particles, the world is a body that moves before it
    cdef ParticleCloud cloud
    cdef PlaneMap map
    cdef Motion motion
    cdef double[2] densities
    cdef double reach_rad
    cdef bint locked, scattered  # the last frame gave a pose; or else it left the cloud with something to go on
    cdef Hit[MAX_CHOSEN] hits

    def __init__(self, camera, int particles):
        cdef CameraSet cameras = CameraSet([camera])
        self.camera = self.eye = cameras.cameras[0]
        self.eye.R, self.eye.t = np.eye(3).ravel(), np.zeros(3)
        self.cloud, self.map = ParticleCloud(particles), PlaneMap()

    def start(self, const unsigned char[:, ::1] frame, double t_s, position, quaternion, const double[:, ::1] corners):
        """Begins a map with the rectangle's corners (4, 3). False if they are too near the image's edge."""
        cdef Image image = image_of(frame)
        self.motion.t_s, self.motion.pose.p, self.motion.pose.q = t_s, position, quaternion
        at_rest(&self.motion, 0.005 * position[2], 0.005, 0.5, 1)
        aim(&self.camera, &self.motion.pose)
        self.map.count, self.reach_rad, self.densities = 0, REACH_RAD[1] / 2, [0.1, 0.5]
        self.hit_count, self.error_px, self.likeness = ANCHORS, 0, 1
        self.locked = all([self.map.add(&image, &self.camera, &corners[i, 0], t_s) for i in range(ANCHORS)])
        return self.locked

    def follow(self, const unsigned char[:, ::1] frame, double t_s):
        """One round of the particle filter. True if it led to a pose."""
        cdef Image image = image_of(frame)
        cdef Motion guess = self.motion
        with nogil:
            if self.locked:
                advance(&guess, t_s)
            self.locked = self.scout(&image, &guess) and self.lock_on(&image, t_s, &guess.pose, 4)
            if not self.locked:
                self.reach_rad = min(2 * self.reach_rad, REACH_RAD[1])
        return self.locked

    def verify(self, const unsigned char[:, ::1] frame, double t_s, position, quaternion, double within_px):
        """Takes a pose from elsewhere if the features are where it puts them."""
        cdef Image image = image_of(frame)
        cdef Pose pose
        pose.p, pose.q = position, quaternion
        self.locked = self.lock_on(&image, t_s, &pose, within_px)
        return self.locked

    cdef bint scout(self, const Image* image, Motion* guess) noexcept nogil:
        """Weighs the particles by a few features, each looked for inside its ellipse, and moves the guess to them."""
        cdef double[3] still = [0, 0, 0]
        cdef double reach_m = 0.3 * self.reach_rad * abs(guess.pose.p[2])
        cdef double[3] reach = [reach_m, reach_m, reach_m]
        cdef double blur_px = 1 + 0.15 * self.reach_rad * self.eye.lens.fx, shrink
        cdef double p[3]
        cdef double q[4]
        cdef double centre[2]
        cdef double S[3]
        cdef double xy[SCOUTS][2 * CHOICES]
        cdef int counts[SCOUTS]
        cdef Peak peaks[CHOICES]
        cdef Template template
        cdef const Particle* best
        cdef const double* point
        cdef int i, k, count = 0
        if self.locked or not self.scattered:
            invert(guess.pose.p, guess.pose.q, p, q)
            self.cloud.gather(p, q)
        self.cloud.walk(still, still, reach, self.reach_rad, still)
        aim(&self.camera, &guess.pose)
        self.map.choose(&self.camera)
        for i in range(min(self.map.chosen_count, 2 * SCOUTS)):
            point = self.map.features[self.map.chosen[i]].point
            if count == SCOUTS or not self.cloud.ellipse(&self.eye, point, centre, S):
                continue
            if not self.map.template(self.map.chosen[i], &self.camera, centre, &template):
                continue
            shrink = min(5.0, (WIDEST * self.eye.width) ** 2 / max(S[0], S[2], 1.0))
            S[0], S[1], S[2] = shrink * S[0] + 4, shrink * S[1], shrink * S[2] + 4
            counts[count] = search(image, &template, S, CHOICES, peaks)
            for k in range(counts[count]):
                xy[count][2 * k], xy[count][2 * k + 1] = peaks[k].xy[0], peaks[k].xy[1]
            if counts[count]:
                self.cloud.weigh(&self.eye, point, xy[count], counts[count], blur_px, MISS)
                self.hits[count].point, self.hits[count].trust = self.map.features[self.map.chosen[i]].point, 1
                count += 1
        best = self.cloud.best()
        self.scattered = count >= 4 and best.log_weight > -0.6 * MISS * count
        if count < 4:
            return False
        invert(best.p, best.q, guess.pose.p, guess.pose.q)
        self.cloud.resample()
        aim(&self.camera, &guess.pose)
        for i in range(count):
            project(&self.camera, self.hits[i].point, centre, NULL)
            self.hits[i].miss_px = 1e9
            for k in range(counts[i]):
                if hypot(xy[i][2 * k] - centre[0], xy[i][2 * k + 1] - centre[1]) < self.hits[i].miss_px:
                    self.hits[i].miss_px = hypot(xy[i][2 * k] - centre[0], xy[i][2 * k + 1] - centre[1])
                    self.hits[i].xy[0], self.hits[i].xy[1] = xy[i][2 * k], xy[i][2 * k + 1]
        self.fit_freely(count, 2 * blur_px, guess)
        return True

    cdef double fit_freely(self, int count, double start_px, Motion* motion) noexcept nogil:
        cdef Motion prior = motion[0]
        cdef Innovation innovation
        at_rest(&prior, 0.2 * abs(prior.pose.p[2]) + 1e-3, 0.2, 0.5, 1)
        return fit_camera(&self.camera, self.hits, count, start_px, &prior, motion, &innovation)

    cdef int collect(self, const Image* image, const Pose* pose, double within_px) noexcept nogil:
        """Looks for every chosen feature near where a pose puts it."""
        cdef double[3] S = [within_px * within_px, 0, within_px * within_px]
        cdef Template template
        cdef Peak peak
        cdef Hit* hit
        cdef int i, count = 0
        aim(&self.camera, pose)
        self.map.choose(&self.camera)
        for i in range(self.map.chosen_count):
            if self.map.template(self.map.chosen[i], &self.camera, NULL, &template):
                if search(image, &template, S, 1, &peak):
                    hit, count = &self.hits[count], count + 1
                    hit.feature, hit.xy, hit.score = self.map.chosen[i], peak.xy, peak.score
                    hit.point = self.map.features[hit.feature].point
                    hit.trust = min(1.0, 0.02 + (self.map.features[hit.feature].baseline / PROVEN_RAD) ** 2)
        return count

    cdef bint lock_on(self, const Image* image, double t_s, const Pose* pose, double within_px) noexcept nogil:
        cdef Motion found
        cdef int i, count = self.collect(image, pose, within_px), anchors = 0, good = 0
        cdef double likeness = 0, limit_px
        found.t_s, found.pose = t_s, pose[0]
        if count < ANCHORS or self.fit_freely(count, within_px, &found) > 2 * FOUND_PX:
            return False
        count = self.collect(image, &found.pose, 1)
        if count < ANCHORS:
            return False
        self.error_px = self.fit_freely(count, 1, &found)
        limit_px = min(FOUND_PX, 0.3 + 3 * self.error_px)
        for i in range(count):
            if self.hits[i].miss_px < limit_px:
                good, anchors = good + 1, anchors + (self.hits[i].feature < ANCHORS)
                likeness += self.hits[i].score
        if not (anchors == ANCHORS or good >= max(LEAST_HITS, 0.3 * self.map.chosen_count)):
            return False
        if found.pose.p[2] <= 0 or sqrt(found.P[0] + found.P[13] + found.P[26]) > 0.03 * norm(found.pose.p):
            return False
        self.hit_count, self.likeness = good, likeness / good
        if self.likeness > 0.9:  # a smeared frame says nothing about the features
            self.review(count, limit_px, t_s)
        self.smooth(count, &found)
        return True

    cdef void review(self, int count, double limit_px, double t_s) noexcept nogil:
        cdef int i, k = 0
        cdef bint hit
        for i in range(self.map.chosen_count):
            hit = k < count and self.hits[k].feature == self.map.chosen[i]
            self.map.report(self.map.chosen[i], hit and self.hits[k].miss_px < limit_px, &self.camera, t_s)
            k += hit

    cdef void smooth(self, int count, const Motion* found) noexcept nogil:
        """Fits once more under the motion model, whose noise falls while it is not needed and jumps when it is."""
        cdef double dt_s = found.t_s - self.motion.t_s
        cdef double error[12]
        cdef Motion before = self.motion, prior
        cdef Innovation innovation
        cdef int _, k
        if not 0 < dt_s < 0.25:
            self.motion, self.reach_rad = found[0], REACH_RAD[1] / 2
            return
        advance(&before, found.t_s)
        difference(&found.pose, &before.pose, error)
        self.reach_rad = max(0.8 * self.reach_rad, 2.5 * (norm(error + 3) + norm(error) / found.pose.p[2]))
        self.reach_rad = max(REACH_RAD[0], min(self.reach_rad, REACH_RAD[1]))
        for _ in range(10):
            prior, self.motion = before, found[0]
            add_process_noise(&prior, dt_s, self.densities)
            fit_camera(&self.camera, self.hits, count, max(0.2, 2 * self.error_px), &prior, &self.motion, &innovation)
            difference(&found.pose, &self.motion.pose, error)
            if innovation.surprise < 18 and norm(error + 3) * self.eye.lens.fx < 1:
                break
            self.densities[0], self.densities[1] = min(5 * self.densities[0], 1e4), min(5 * self.densities[1], 1e5)
        else:
            self.motion = found[0]
        for k in range(2):
            self.densities[k] = max(LEAST_DENSITY[k], self.densities[k] * (0.8 if innovation.surprise < 6 else 1.1))

    @property
    def empty_cells(self):
        """How many parts of the image had no feature in the last frame."""
        return sum([self.map.cells[cell] < 0 for cell in range(COLUMNS * ROWS)])

    def add_features(self, const unsigned char[:, ::1] frame, const double[:, ::1] corners_px):
        """Offers corners of the frame that was last locked on, and returns how many were taken."""
        cdef Image image = image_of(frame)
        aim(&self.camera, &self.motion.pose)
        return self.map.fill(&image, &self.camera, corners_px, self.motion.t_s)

    def state(self):
        """Position, quaternion, velocity, angular rate, covariance and process noise, as in a pose row."""
        cdef Pose* pose = &self.motion.pose
        return pose.p, pose.q, pose.v, pose.w, np.reshape(self.motion.P, (12, 12)), self.densities

    def features(self):
        """The indices of the features in use, and their places (n, 3)."""
        chosen = [self.map.chosen[i] for i in range(self.map.chosen_count)]
        return chosen, np.reshape([self.map.features[<int>index].point for index in chosen], (-1, 3))
