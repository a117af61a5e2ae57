"""Lets the tests call kernels that otherwise only other kernels call."""

import numpy as np

from glowtrack_native.geometry.cameras cimport CameraSet
from glowtrack_native.geometry.horn cimport fit_rigid
from glowtrack_native.geometry.kalman cimport Innovation, add_process_noise, advance, update
from glowtrack_native.geometry.motion cimport Evidence, Motion
from glowtrack_native.geometry.p3p cimport MAX_PLACINGS, place_triangle
from glowtrack_native.geometry.particles cimport ParticleCloud


def rigid(double[:, ::1] source, double[:, ::1] target):
    cdef double[3] p
    cdef double[4] q
    fit_rigid(&source[0, 0], &target[0, 0], len(source), p, q)
    return np.array(p), np.array(q)


def placings(double[::1] sides2, double[:, ::1] rays):
    cdef double[:, :, ::1] corners = np.empty((MAX_PLACINGS, 3, 3))
    return np.asarray(corners)[:place_triangle(&sides2[0], &rays[0, 0], &corners[0, 0, 0])]


def kalman(pose, P, double dt_s, densities, information, gradient):
    """Predicts, and then updates with evidence that was linearised at the prediction."""
    cdef Motion prior, posterior
    cdef Evidence evidence
    cdef Innovation innovation
    cdef double[2] noise = densities
    prior.t_s, prior.pose, prior.P = 0, pose, np.ravel(P)
    advance(&prior, dt_s)
    add_process_noise(&prior, dt_s, noise)
    evidence.at, evidence.size = prior.pose, len(gradient)
    evidence.information = np.r_[np.ravel(information), np.zeros(144)][:144]
    evidence.gradient = np.r_[gradient, np.zeros(12)][:12]
    assert update(&prior, &evidence, &posterior, &innovation)
    return prior.pose, np.reshape(posterior.P, (12, 12)), np.array(innovation.correction), innovation.log_shrink


def particle_round(
    ParticleCloud cloud, CameraSet cameras, start, double[:, ::1] points, double[:, ::1] xy, double reach, double sigma_px
):
    """Returns the particles' poses and log weights before resampling, and the mean position after it."""
    cdef double[3] still = [0, 0, 0]
    cdef double[3] reach_m = [reach, reach, reach]
    cdef double[3] p = start
    cdef double[4] q = [1, 0, 0, 0]
    cdef double[36] covariance
    cloud.gather(p, q)
    cloud.walk(still, still, reach_m, 5 * reach, NULL)
    for i in range(len(points)):
        cloud.weigh(&cameras.cameras[0], &points[i, 0], &xy[0, 0], len(xy), sigma_px, 4)
    particles = [cloud.particles[i] for i in range(cloud.count)]
    cloud.resample()
    cloud.mean(p, q, covariance)
    return particles, np.array(p)
