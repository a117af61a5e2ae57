"""Pictures of boards through a known lens."""

from functools import cache

import cv2
import numpy as np

from glowtrack.calibration.lens.corners import View
from glowtrack.calibration.lens.views import ViewSet
from glowtrack.geometry.lens import Lens
from glowtrack.geometry.rotations import matrix_from_rotvec

SIZE = WIDTH, HEIGHT = 640, 480
TEXELS = 48  # to a square
BARREL = Lens(np.array([[520.0, 0, 327], [0, 522, 233], [0, 0, 1]]), np.array([-0.25, 0.09, 0.001, -0.002, 0]))
FISHEYE = Lens(np.array([[260.0, 0, 314], [0, 261, 246], [0, 0, 1]]), np.array([0.02, -0.01, 0, 0]), "fisheye")


def on_paper(pattern):
    return np.pad(pattern, TEXELS // 2, constant_values=255)


def chessboard(columns=10, rows=7):
    return on_paper(np.kron(np.indices((rows, columns)).sum(axis=0) % 2 * 255, np.ones((TEXELS, TEXELS))).astype("u1"))


def charuco(columns=10, rows=7, marker=2 / 3, dictionary=cv2.aruco.DICT_4X4_50, legacy=False):
    board = cv2.aruco.CharucoBoard((columns, rows), 1, marker, cv2.aruco.getPredefinedDictionary(dictionary))
    board.setLegacyPattern(legacy)
    return on_paper(board.generateImage((columns * TEXELS, rows * TEXELS)))


def poses(lens, count, seed=0, tilt=0.55, spread=0.34, near=1.0):
    """R, t of a board's middle, in squares. At `near` 1, ten squares span about two thirds of the image."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        turn, lean = 2.4 * index, rng.uniform(0, 2 * np.pi)
        aside = spread * rng.uniform(0.4, 1) * np.array([np.cos(turn), np.sin(turn)])
        ray = lens.rays((0.5 + aside) * SIZE)[0]
        facing = np.cross([0, 0, 1], ray) if tilt else np.zeros(3)
        R = matrix_from_rotvec(facing) @ matrix_from_rotvec(tilt * np.array([np.cos(lean), np.sin(lean), 0]))
        yield (
            R @ matrix_from_rotvec([0, 0, rng.uniform(-0.5, 0.5)]),
            ray * lens.K[0, 0] / 42 / near * rng.uniform(0.9, 1.1),
        )


@cache
def fine_rays(lens):
    xy = (np.indices((2 * HEIGHT, 2 * WIDTH))[::-1].reshape(2, -1).T + 0.5) / 2 - 0.5
    return np.nan_to_num(lens.rays(xy)).astype(np.float32)


def picture(lens, paper, pose, seed=0):
    """Traced with four rays a pixel, then blurred and given noise."""
    R, t = pose
    rays, eye = fine_rays(lens) @ R.astype(np.float32), (-R.T @ t).astype(np.float32)
    hits = eye[:2] + rays[:, :2] * (-eye[2] / np.maximum(rays[:, 2:], 1e-3))
    texels = (hits * TEXELS + np.float32(np.subtract(paper.shape[::-1], 1) / 2)).reshape(2 * HEIGHT, 2 * WIDTH, 2)
    fine = cv2.remap(paper, np.clip(texels, -9, 30_000), None, cv2.INTER_LINEAR, borderValue=90)
    image = cv2.GaussianBlur(cv2.resize(fine, SIZE, interpolation=cv2.INTER_AREA).astype(np.float32), (0, 0), 0.7)
    return np.clip(15 + 0.75 * image + np.random.default_rng(seed).normal(0, 2, image.shape), 0, 255).astype(np.uint8)


def pictures(lens, paper, count=10, **options):
    return [picture(lens, paper, pose, seed) for seed, pose in enumerate(poses(lens, count, **options))]


def corners(lens, pose):
    """The inner corners of a board of 10 x 7 squares that are in the image: on the board, and as pixels."""
    grid = np.indices((9, 6)).reshape(2, -1).T - (4, 2.5)
    xy = lens.project(grid @ pose[0][:, :2].T + pose[1])
    inside = ((xy > 0) & (xy < np.subtract(SIZE, 1))).all(axis=1)
    return grid[inside], xy[inside]


def views(lens, count=15, noise_px=0.1, seed=0, **options):
    """As a perfect search would give them, with noise."""
    seen, rng = ViewSet(*SIZE), np.random.default_rng(seed)
    for index, pose in enumerate(poses(lens, count, seed, **options)):
        grid, xy = corners(lens, pose)
        seen.add(View(f"view {index}", grid, xy + rng.normal(0, noise_px, xy.shape)))
    return seen


def gap_px(lens, truth):
    """The largest distance between two lenses' pixels for a ray, over the middle 80 % of each side."""
    xy = (0.1 + 0.8 * np.indices((9, 9)).reshape(2, -1).T / 8) * SIZE
    return np.linalg.norm(lens.project(truth.rays(xy)) - xy, axis=1).max()
