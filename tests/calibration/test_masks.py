from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.gathered import Gathered
from glowtrack.calibration.masks import learn_masks, mask_scene, masked_share, unmasked
from glowtrack.calibration.spots import masked
from glowtrack.rig.model import Camera, Rig
from glowtrack.simulation import room, steady
from glowtrack.tracking.events import Frame
from glowtrack_edge import BlobDetector
from glowtrack_edge.errors import GlowtrackError

CAMERA = Camera("a", 640, 400)


def frames(blobs, **options):
    return [Frame("a", count * 10**7, np.reshape(blobs(count), (-1, 2)) * 1.0, **options) for count in range(200)]


def test_steady_and_flickering_spots_are_masked_and_strays_are_not(rng):
    def blobs(count):
        return [rng.normal((100, 50), 0.3), (1, 398), rng.uniform(0, 400, 2), *[(500, 300)] * (count % 20 == 0)]

    masking = learn_masks([CAMERA, Camera("b", 64, 40)], frames(blobs))
    camera = masking.cameras[0]
    assert len(camera.masks) == 3 and masking.silent == ("b",)
    assert masked(camera, np.array([[100, 50], [1, 398], [500, 300.0]])).all()
    assert masked_share(camera) < 0.005
    assert learn_masks([camera], frames(blobs)).cameras[0].masks == camera.masks


def test_the_masks_hide_a_large_spot_from_the_detector():
    y, x = np.indices((400, 640))
    image = 255 * (np.hypot(x - 200, y - 150) < 14).astype(np.uint8)
    (blob,) = BlobDetector().detect(image)
    (camera,) = learn_masks(
        [CAMERA], frames(lambda _: (blob["x"], blob["y"]), area_px=np.array([blob["area"]]))
    ).cameras
    assert len(BlobDetector(masks=camera.masks).detect(image)) == 0


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (frames(lambda count: (100 + 2 * count, 200)), "something bright moved"),
        (frames(lambda _: (), flooded=True), "flooded"),
        (frames(lambda _: (300, 200), area_px=np.array([1e5])), "cover what shines"),
    ],
)
def test_a_scene_that_is_not_empty_and_dark_is_refused(scene, words):
    with pytest.raises(GlowtrackError, match=words):
        learn_masks([CAMERA], scene)


def test_a_silent_camera_is_named_and_the_others_are_checked_until_nothing_shows():
    rig, checked = Rig((CAMERA, Camera("b", 64, 40, masks=((1, 2, 3, 4),)))), []

    def look(tried):
        """A streak, of which each look shows the next piece."""
        checked.append(tried)
        streak = np.array([[100.0, 50], [120, 50], [140, 50]])
        return Gathered(tried, frames(lambda _: streak[~masked(tried.cameras[0], streak)][:1]))

    masking = mask_scene(rig.cameras, look(unmasked(rig)), look)
    assert len(masking.cameras[0].masks) == 3 and len(checked) == 4
    assert masking.cameras[1] is rig.cameras[1]
    assert masking.warnings == ["b gave no frames, so its masks are as they were."]


@pytest.mark.parametrize(
    ("known", "words"), [("body", "'body0' was left in view"), ("cameras", "5 spots near"), ("nothing", "tight group")]
)
def test_a_body_that_was_left_in_view_is_named(known, words):
    world = room(0, 4, 1)
    viewers = [replace(viewer, glints_px=[(100, 100)]) for viewer in world.viewers]
    world = replace(world, viewers=viewers, actors=[replace(world.actors[0], motion=steady((0, 0, 1)))])
    rig = world.rig if known == "body" else replace(world.rig, bodies=())
    if known == "nothing":
        rig = Rig(tuple(Camera(camera.name, camera.width, camera.height) for camera in rig.cameras))
    masking = mask_scene((), Gathered(rig, list(world.events(0.5))), None)
    assert len(masking.warnings) == 1 and words in masking.warnings[0]
    assert all((len(camera.masks) == 1) == (known == "body") for camera in masking.cameras)
    assert not mask_scene((), Gathered(rig, list(replace(world, actors=[]).events(0.5))), None).warnings
