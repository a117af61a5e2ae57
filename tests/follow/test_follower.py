import numpy as np
import pytest

from glowtrack.follow.follower import Follower
from glowtrack.follow.rectangle import find_rectangle
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.tracking.results import LOST, TRACKED
from tests.follow.desk import SIZE_M, Film, hand, texture
from tests.tracking.scenes import tracked_share, worst


def followed(film, seconds, change=lambda frame: frame):
    follower = Follower(film.camera, SIZE_M)
    return film.errors([follower.feed(change(frame), t_ns) for frame, t_ns in film.frames(seconds)])


@pytest.mark.parametrize("roll", [0, 1.2, -1.2, 3])
def test_the_rectangle_gives_the_pose_with_x_to_the_right(roll):
    film = Film(hand(roll=roll), texture(0), 640, k1=-0.2)
    frame = next(film.frames(1))[0]
    position, quaternion = find_rectangle(frame, film.camera.lens, SIZE_M)[0]
    truth = film.motion(np.zeros(1))[1][0] * ([1, 1, 1] if abs(roll) < 2 else [-1, -1, 1])
    assert np.linalg.norm(position - truth) < 0.002 and matrix_from_quaternion(quaternion)[0, 0] > 0
    assert find_rectangle(frame, film.camera.lens, (0.16, 0.14)) == []


@pytest.mark.slow
def test_it_goes_on_out_of_sight_of_the_rectangle_and_recovers_there_from_a_cover():
    errors = followed(Film(hand(away_m=0.5), texture(1), k1=-0.15, covered=(2.0, 3.0)), 3.6)
    assert set(errors.status[(errors.t_s > 1.99) & (errors.t_s < 2.99)]) == {LOST}
    assert tracked_share(errors, 0, 1.99) == 1 and tracked_share(errors, 3.1) == 1
    assert worst(errors)[0] < 6


def test_it_comes_through_shaking_with_no_wrong_pose():
    errors = followed(Film(hand(shaken=(0.5, 1.5)), texture(2)), 2)
    assert tracked_share(errors, 0.5, 1.5) > 0.8 and tracked_share(errors, 1.5) == 1
    assert worst(errors)[0] < 15


@pytest.mark.slow
def test_features_off_the_plane_are_rejected():
    errors = followed(Film(hand(away_m=0.3), texture(3), raised=True), 3)
    assert tracked_share(errors) == 1 and np.median(errors.mm) < 2 and errors.mm[-1] < 2 and worst(errors)[0] < 25


def test_a_still_camera_does_not_jitter():
    film = Film(hand(sway=0), texture(4))
    follower = Follower(film.camera, SIZE_M)
    positions = [follower.feed(*each).poses["hand"].position for each in film.frames(1.5)]
    assert np.abs(np.diff(positions[15:], axis=0)).mean() < 3e-5


@pytest.mark.slow
def test_the_rectangle_alone_carries_it_on_a_bare_desk():
    errors = followed(Film(hand(), texture(0, 0), 640), 0.7)
    assert tracked_share(errors) == 1 and worst(errors)[0] < 5


@pytest.mark.slow
def test_large_frames_of_ten_bits():
    errors = followed(Film(hand(), texture(5), 1100), 0.2, lambda frame: frame.astype(np.uint16) * 4)
    assert set(errors.status) == {TRACKED} and worst(errors)[0] < 2


@pytest.mark.slow
def test_another_scene_or_noise_is_never_taken_for_the_map():
    film, rng = Film(hand(), texture(0)), np.random.default_rng(0)
    follower = Follower(film.camera, SIZE_M)
    assert [follower.feed(*each) for each in film.frames(0.3)][-1].poses["hand"].status == "tracked"
    for frame, t_ns in Film(hand(), texture(6, rectangle=False)).frames(0.7):
        for offset_ns, image in ((0, frame), (1000, rng.integers(0, 256, frame.shape, np.uint8))):
            assert follower.feed(image, 10**9 + t_ns + offset_ns).poses["hand"].status == "lost"
