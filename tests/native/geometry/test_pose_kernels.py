"""The tracker's small kernels, each beside a numpy twin."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation

import glowtrack_native
from glowtrack.simulation import aimed_camera
from glowtrack_native.geometry.cameras import CameraSet
from glowtrack_native.geometry.particles import ParticleCloud

BUILD = """
from Cython.Build import cythonize
from setuptools import Extension, setup
probe = Extension("probe", ["probe.pyx"], extra_compile_args=["-O0"])
modules = cythonize(probe, include_path=[{!r}], language_level=3)
setup(ext_modules=modules, script_args=["-q", "build_ext", "--inplace"])
"""


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    shutil.copy(Path(__file__).with_name("probe.pyx"), folder)
    kernels = str(Path(glowtrack_native.__file__).parents[1])
    subprocess.run([sys.executable, "-c", BUILD.format(kernels)], cwd=folder, check=True)
    spec = importlib.util.spec_from_file_location("probe", next(folder.glob("probe*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def rotation(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 0), (1, 0.02, 0.02)])
def test_horn_agrees_with_the_svd_fit(probe, shape):
    rng = np.random.default_rng(0)
    for count in [3, 4, 5, 20] * 20:
        source = rng.normal(size=(count, 3)) * shape
        target = Rotation.random(random_state=rng).apply(source) + rng.normal(size=3) + rng.normal(0, 1e-3, (count, 3))
        p, q = probe.rigid(source, target)
        twin = Rotation.align_vectors(target - target.mean(0), source - source.mean(0))[0]
        assert np.allclose(
            rotation(q).apply(source) + p, twin.apply(source - source.mean(0)) + target.mean(0), atol=1e-6
        )


def test_horn_takes_half_turns_and_never_reflects(probe):
    source = np.array([[1.0, 0, 0], [0, 2, 0], [0, 0, 3], [-1, -2, -3]])
    for signs in ([1, -1, -1], [-1, 1, -1], [-1, -1, 1]):
        assert np.allclose(rotation(probe.rigid(source, source * signs)[1]).as_matrix(), np.diag(signs), atol=1e-7)
    assert np.linalg.norm(probe.rigid(source, source * [1, 1, -1])[1]) == pytest.approx(1)


@pytest.mark.parametrize("depth_m", [0.3, 1.5, 8])
def test_p3p_holds_the_true_triangle(probe, depth_m):
    rng, misses = np.random.default_rng(1), []
    for _ in range(300):
        corners = rng.uniform(-0.1, 0.1, (3, 3)) + np.r_[rng.uniform(-0.4, 0.4, 2), 1] * depth_m
        found = probe.placings(pdist(corners) ** 2, corners / np.linalg.norm(corners, axis=1, keepdims=True))
        misses.append(np.abs(found - corners).max(axis=(1, 2)).min(initial=1))
    assert np.percentile(misses, 98) < 1e-5


@pytest.mark.parametrize(("size", "rows"), [(6, 2), (6, 20), (12, 4), (12, 30)])
def test_the_kalman_step_agrees_with_the_textbook_even_for_one_blob(probe, size, rows):
    rng, dt = np.random.default_rng(rows), 0.02
    root, H, residual = rng.normal(0, 0.1, (12, 12)), rng.normal(0, 30, (rows, size)), rng.normal(size=rows)
    pose = {"p": [1, 2, 3], "q": [1, 0, 0, 0], "v": [1, 0, -1], "w": [0, 0, 5]}
    prior, P, correction, log_shrink = probe.kalman(pose, root @ root.T, dt, [3, 7], H.T @ H, H.T @ residual)

    F = np.eye(12) + dt * np.eye(12, k=6)
    F[3:6, 3:6] = rotation(prior["q"]).as_matrix()
    before = F @ root @ root.T @ F.T + np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag([3, 3, 3, 7, 7, 7]))
    H = np.pad(H, ((0, 0), (0, 12 - size)))
    S = H @ before @ H.T + np.eye(rows)
    gain = before @ H.T @ np.linalg.inv(S)
    assert np.allclose(prior["p"], [1.02, 2, 2.98]) and np.allclose(rotation(prior["q"]).as_rotvec(), [0, 0, 0.1])
    assert np.allclose(correction, gain @ residual) and np.allclose(P, before - gain @ H @ before)
    assert log_shrink == pytest.approx(np.linalg.slogdet(S)[1])


def test_particles_walk_uniformly_and_are_weighed_and_drawn_as_their_twin_says(probe):
    camera, rng = aimed_camera("c", (0, 0, 1), (1, 0, 1)), np.random.default_rng(2)
    points, start = rng.uniform(-0.1, 0.1, (5, 3)), np.array([1.0, 0, 1])
    xy = camera.project(points[:4] + start + [0, 0.004, -0.003])
    particles, mean = probe.particle_round(ParticleCloud(4000, 1), CameraSet([camera]), start, points, xy, 0.01, 3.0)
    p, R = np.array([each["p"] for each in particles]), rotation(np.array([each["q"] for each in particles]))
    assert np.abs(p - start).max() <= 0.01 and np.allclose((p - start).std(axis=0), 0.01 / np.sqrt(3), rtol=0.04)
    costs = sum(np.minimum(cdist(camera.project(R.apply(x) + p), xy).min(axis=1) ** 2 / 18, 4) for x in points)
    assert np.allclose([each["log_weight"] for each in particles], -costs)
    assert np.allclose(mean, np.average(p, axis=0, weights=np.exp(-costs)), atol=2e-4)
    assert np.allclose(mean[1:], [0.004, 0.997], atol=1e-3)
