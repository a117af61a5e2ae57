import numpy as np

from glowtrack.live.demo import stage
from glowtrack.simulation import pose_errors
from glowtrack.simulation.optics import HardCanvas
from glowtrack.tracking.events import Frame
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge import BlobDetector


def test_the_demo_is_tracked_in_sunlight_behind_railings():
    world, tracker, steps, uncertain = stage.world("bodies"), Tracker(stage.calibrated_rig()), [], []
    canvas, detector, plain = HardCanvas(1280, 800), BlobDetector(background="local"), BlobDetector()
    for frame in (event for event in world.events(1.5) if isinstance(event, Frame)):
        blobs = detector.detect(canvas.draw(frame.xy_px), quality=True)
        xy, covariances = np.c_[blobs["x"], blobs["y"]], np.c_[blobs["cov_xx"], blobs["cov_xy"], blobs["cov_yy"]]
        steps += tracker.feed(Frame(frame.camera, frame.t_ns, xy, blobs["area"], covariance_px2=covariances))
        uncertain.extend(blobs["cov_xx"] > 0.3**2)
    assert len(plain.detect(canvas.draw(frame.xy_px))) < len(blobs)
    assert np.mean(uncertain) > 0.1
    for actor in world.actors:
        errors = pose_errors(actor, steps[20:])
        assert np.mean(errors.status == TRACKED) > 0.98 and np.sqrt(np.nanmean(errors.mm**2)) < 0.5
