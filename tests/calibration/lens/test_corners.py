import cv2
import numpy as np
import pypdfium2
import pytest

from glowtrack.calibration.lens.board import PAPERS_MM, board_pdf, square_mm
from glowtrack.calibration.lens.corners import BoardFinder
from tests.calibration.lens.boards import BARREL, FISHEYE, charuco, chessboard, corners, picture, poses

BOARDS = {
    "chessboard": chessboard(),
    "ours": charuco(),
    "large markers": charuco(marker=0.75, dictionary=cv2.aruco.DICT_5X5_100),
    "small markers": charuco(marker=0.5),
    "apriltags": charuco(dictionary=cv2.aruco.DICT_APRILTAG_36h11),
    "white on black": 255 - charuco(),
    "mirrored": charuco(dictionary=cv2.aruco.DICT_6X6_250)[:, ::-1].copy(),
    "both": 255 - charuco(marker=0.75)[::-1],
}


def misses_px(view, truth_px):
    return np.linalg.norm(view.xy_px[:, None] - truth_px, axis=2).min(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("lens", [BARREL, FISHEYE], ids=["barrel", "fisheye"])
@pytest.mark.parametrize("board", BOARDS)
def test_corners_are_found_where_they_are_and_laid_out_as_on_the_board(board, lens):
    for pose in poses(lens, 2, near=1.25, tilt=0.4):
        grid, truth_px = corners(lens, pose)
        view = BoardFinder().find(picture(lens, BOARDS[board], pose), "")
        assert len(view.grid) > 0.6 * len(grid) and np.sqrt(np.mean(misses_px(view, truth_px) ** 2)) < 0.15
        true_grid = grid[np.linalg.norm(view.xy_px[:, None] - truth_px, axis=2).argmin(axis=1)]
        apart, truly_apart = (np.linalg.norm(each[:, None] - each, axis=2) for each in (view.grid, true_grid))
        assert apart == pytest.approx(truly_apart)


def test_the_older_charuco_layout_is_found():
    view = BoardFinder().find(picture(BARREL, charuco(8, 6, legacy=True), next(poses(BARREL, 1, spread=0))), "")
    assert len(view.grid) == 7 * 5


@pytest.mark.slow
@pytest.mark.parametrize("change", ["dim", "ten bits", "large", "a hand", "blurred"])
def test_other_exposures_sizes_and_hindrances(change):
    pose = next(poses(BARREL, 1, spread=0))
    image, truth_px, scale = picture(BARREL, chessboard(), pose), corners(BARREL, pose)[1], 1
    if change == "dim":
        image //= 10
    elif change == "ten bits":
        image = image.astype(np.uint16) * 4
    elif change == "large":
        image = cv2.resize(image, None, fx=(scale := 4), fy=4, interpolation=cv2.INTER_CUBIC)
    elif change == "a hand":
        cv2.circle(image, truth_px[0].astype(int).tolist(), 60, 120, -1)
    else:
        image = cv2.GaussianBlur(image, (0, 0), 2.5)
    view = BoardFinder().find(image, "")
    assert len(view.grid) >= 44 and np.median(misses_px(view, (truth_px + 0.5) * scale - 0.5)) < 0.1 * scale


def test_no_board_is_found_where_there_is_none(rng):
    noise = rng.integers(0, 256, (240, 320), np.uint8)
    bricks = np.kron(rng.integers(0, 2, (15, 20)) * 255, np.ones((16, 16))).astype(np.uint8)
    for image in (noise, cv2.GaussianBlur(noise, (0, 0), 3), bricks, noise * 0, noise | 255, noise[:1], noise[:9, :9]):
        assert BoardFinder().find(image, "") is None


@pytest.mark.parametrize("paper", PAPERS_MM)
def test_the_printed_board_has_the_size_that_it_states_and_opencv_knows_it(paper):
    page = pypdfium2.PdfDocument(board_pdf(paper))[0]
    assert np.array(page.get_size()) * 25.4 / 72 == pytest.approx(PAPERS_MM[paper], abs=0.01)
    assert f"squares {square_mm(paper)} mm" in page.get_textpage().get_text_bounded()
    image = page.render(scale=3 * 25.4 / 72, grayscale=True).to_numpy().squeeze()  # three pixels a millimetre
    board = cv2.aruco.CharucoBoard((10, 7), 3, 2, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50))
    xy = cv2.aruco.CharucoDetector(board).detectBoard(image)[0].reshape(-1, 2)
    assert len(xy) == len(BoardFinder().find(image, "").grid) == 54
    assert np.ptp(xy, axis=0) / 3 == pytest.approx(np.array([8, 5]) * square_mm(paper), abs=0.6)
