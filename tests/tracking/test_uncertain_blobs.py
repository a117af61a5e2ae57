"""Blobs that say how uncertain they are: a marker behind a railing is seen, and weighs little across the cut."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, World, pose_errors, random_markers, wander
from glowtrack.tracking.events import Frame
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError
from tests.tracking.scenes import SEEDS, ring, tracked_share


def scene(seed, noise_px=0.03):
    rng = np.random.default_rng(seed)
    actor = Actor(Body("tool", random_markers(rng, 5, 0.18)), wander(rng, (0, 0, 1), (0.3, 0.3, 0.2)))
    return World(ring(3, noise_px=noise_px), [actor], seed)


def cut(frame, told):
    """Within slanted stripes, blobs are up to 2 px off across the stripe."""
    across = np.array([0.8, 0.6])
    shift = np.clip((frame.xy_px @ across) % 20 - 12, 0, None) / 4
    covariance = np.outer(4 * shift**2, [0.64, 0.48, 0.36]) if told else None
    return replace(frame, xy_px=frame.xy_px + np.outer(shift, across), covariance_px2=covariance)


def steps_of(world, change, rig=None):
    tracker = Tracker(rig or world.rig)
    return [step for frame in world.events(1.5) for step in tracker.feed(change(frame))] + tracker.finish()


@pytest.mark.parametrize("seed", SEEDS)
def test_cut_blobs_count_as_seen_and_do_not_move_the_pose(seed):
    world = scene(seed)
    clean, told, untold = (
        steps_of(world, change) for change in (lambda f: f, lambda f: cut(f, True), lambda f: cut(f, False))
    )
    errors = [pose_errors(world.actors[0], steps) for steps in (clean, told, untold)]
    clean_mm, told_mm, untold_mm = (np.sqrt(np.nanmean(each.mm[30:] ** 2)) for each in errors)
    assert tracked_share(errors[1]) == 1
    assert told_mm < 2 * clean_mm and told_mm < untold_mm / 3
    assert np.mean([step.poses["tool"].rays for step in told]) > 0.95 * np.mean(
        [step.poses["tool"].rays for step in clean]
    )


def hidden(frame, sized):
    """Within stripes a spot has lost most of its area, and is 0.7 px off, which the gates let pass."""
    behind = (frame.xy_px[:, 0] % 40 < 10) & (frame.t_ns > 0.3e9)
    areas = np.where(behind, 10.0, 30.0) if sized else None
    return replace(frame, xy_px=frame.xy_px + np.outer(behind, [0.7, 0]), area_px=areas)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_spot_much_smaller_than_usual_weighs_little(seed):
    world = scene(seed, noise_px=0.2)
    sized, unsized = (pose_errors(world.actors[0], steps_of(world, partial(hidden, sized=s))) for s in (True, False))
    assert tracked_share(sized) == 1
    assert np.nanmean(sized.mm[60:] ** 2) < 0.7 * np.nanmean(unsized.mm[60:] ** 2)


def test_spots_that_all_shrink_at_once_are_not_hidden():
    world = scene(0)
    plain = steps_of(world, lambda f: replace(f, area_px=None))
    dimmed = steps_of(world, lambda f: replace(f, area_px=np.full(len(f.xy_px), 30.0 if f.t_ns < 0.7e9 else 10.0)))
    np.testing.assert_allclose(dimmed[-40].poses["tool"].covariance, plain[-40].poses["tool"].covariance, rtol=0.01)


def test_unlabelled_markers_weigh_their_blobs():
    world = scene(0)
    clean, told, untold = (
        steps_of(world, change, replace(world.rig, bodies=()))[30:]
        for change in (lambda f: f, lambda f: cut(f, True), lambda f: cut(f, False))
    )

    def median_miss(steps):
        pairs = zip(clean, steps, strict=True)
        gaps = [np.linalg.norm(a.points["position"][:, None] - b.points["position"], axis=2) for a, b in pairs]
        return np.median(np.concatenate([gap.min(axis=1, initial=1) for gap in gaps]))

    assert median_miss(told) < median_miss(untold) / 3


@pytest.mark.parametrize("nonsense", [(np.nan, 0, 1), (-1, 0, -1), (np.inf, 0, np.inf), (0, 5, 0)])
def test_what_is_no_covariance_counts_as_none(nonsense):
    world = scene(0)
    plain = steps_of(world, lambda f: f)
    odd = steps_of(world, lambda f: replace(f, covariance_px2=np.tile(nonsense, (len(f.xy_px), 1))))
    assert [step.pose_rows.tobytes() for step in odd] == [step.pose_rows.tobytes() for step in plain]


def test_a_covariance_of_another_shape_is_refused():
    rig = scene(0).rig
    with pytest.raises(GlowtrackError, match=r"covariance_px2 must have the shape \(2, 3\)"):
        Tracker(rig).feed(Frame(rig.cameras[0].name, 0, np.ones((2, 2)), covariance_px2=np.ones(2)))
