"""Gets the live rig's cameras ready for a capture, before anybody waves."""

import time
from collections.abc import Callable

from glowtrack.link.health import NodeHealth
from glowtrack.live.feed import with_heard
from glowtrack.live.local.client import HostClient
from glowtrack.live.tap import Tap
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Frame, Tick
from glowtrack_edge.errors import GlowtrackError

JOIN_LIMIT_S = 10.0
SETTLE_S = 2.0  # after the first data: the other nodes join, and all take their settings and masks
POLL_S = 0.05


def await_cameras(link: Tap, rig: Rig, every: bool, waiting: Callable[[], object] = lambda: None) -> Rig:
    """Returns the rig with the cameras that were heard. With `every`, refuses unless all of them send frames.

    `waiting` is called often, and may raise to cancel.
    """
    start_s, first_s, sending = time.monotonic(), None, set[str]()
    while True:
        waiting()
        events, now_s = link.poll(POLL_S), time.monotonic()
        sending.update(event.camera for event in events if isinstance(event, Frame))
        if first_s is None and not all(isinstance(event, Tick) for event in events):
            first_s = now_s
        # The frames of a camera without intrinsics pass only once the link knows the size that it now runs at.
        if (heard := with_heard(rig, link.cameras())) is not rig:
            (link.lend if isinstance(link, HostClient) else link.set_rig)(rig := heard)
        absent = [camera for camera in rig.cameras if every and camera.name not in sending]
        if first_s is not None and now_s > first_s + SETTLE_S and not absent:
            return rig
        if now_s > start_s + JOIN_LIMIT_S and (absent or first_s is None):
            raise _absent(link, absent) if absent and link.cameras() else _no_data(link)


def _no_data(link: Tap) -> GlowtrackError:
    health = link.health()
    problems = [*health.problems, *(f"{node.name}: {text}" for node in health.nodes for text in node.problems)]
    advice = " ".join(problems) or "Switch the nodes on, and check their host address and key."
    return GlowtrackError(f"no node sent any data to port {link.port} in {JOIN_LIMIT_S:g} s. {advice}")


def _absent(link: Tap, cameras: list[Camera]) -> GlowtrackError:
    nodes = {node.name: node for node in link.health().nodes}
    causes = (f"camera {camera.name!r} sends no frames. {_cause(nodes.get(camera.name))}" for camera in cameras)
    return GlowtrackError(f"{' And '.join(causes)} To calibrate the others alone, add --partial.")


def _cause(node: NodeHealth | None) -> str:
    if node is None or not node.problems:
        return "Why is not known: see `glowtrack nodes`."
    if node.state in ("missing", "silent"):
        return f"{' '.join(node.problems)} If it is gone for good, remove it with `glowtrack camera remove`."
    another = " If it is another camera now, run `glowtrack camera replace`." * (node.state == "unused")
    return " ".join(node.problems) + another
