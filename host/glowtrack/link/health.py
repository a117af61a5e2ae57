"""Each node's health, in figures and in words."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

from glowtrack.link.peer import Peer
from glowtrack.rig.limits import MAX_NODES, MAX_PACKETS_PER_S
from glowtrack_edge import board
from glowtrack_native.link.window import MAX_WAIT_NS

SPAN_NS = 2_000_000_000  # rates and problems are those of about this much time
HOT_C = 80
LOSSY = 0.02
CLOCK_LIMIT_S = 0.002
REFUSALS = {
    "forged": "Packets from {0} fail their signature. If that is a node, give it this rig's key.",
    "newer": "The node at {0} speaks a newer protocol. Update glowtrack on this host.",
    "malformed": "The node at {0} sends packets that make no sense. Give it the host's release of glowtrack.",
    "surplus": f"The node at {{0}} is refused: the limit is {MAX_NODES} nodes.",
}


@dataclass(frozen=True)
class ImuHealth:
    name: str
    chip: str
    rate_hz: float
    lost: int
    problem: str


@dataclass(frozen=True)
class NodeHealth:
    """`state` is ok, warning, syncing, unused, silent or missing. Each problem is a sentence with its fix."""

    name: str
    state: str
    problems: tuple[str, ...] = ()
    address: str | None = None
    version: str | None = None
    mode: str | None = None
    width: int | None = None
    height: int | None = None
    fps: float | None = None
    blobs: int | None = None
    loss: float | None = None
    dropped_frames: int | None = None
    late_frames: int | None = None
    latency_s: float | None = None
    clock_error_s: float | None = None
    drift_ppm: float | None = None
    temperature_c: float | None = None
    throttled: bool | None = None
    uptime_s: float | None = None
    exposure_us: int | None = None
    gain: float | None = None
    threshold: int | None = None
    imus: tuple[ImuHealth, ...] = ()
    calibrated: bool | None = None  # None without a camera
    background: str | None = None  # None from a node that has no such setting


@dataclass(frozen=True)
class Health:
    nodes: tuple[NodeHealth, ...] = ()
    problems: tuple[str, ...] = ()
    shed_frames: int = 0
    refused: dict[str, int] = field(default_factory=dict)


class Recent:
    """How much some counters have lately grown."""

    def __init__(self, now_ns: int) -> None:
        self._past: deque[tuple[int, dict[str, int]]] = deque([(now_ns, {})])

    def growth(self, now_ns: int, totals: dict[str, int]) -> tuple[float, Counter[str]]:
        """The span in seconds, and each counter's growth in it."""
        while len(self._past) > 1 and now_ns - self._past[1][0] >= SPAN_NS:
            self._past.popleft()
        self._past.append((now_ns, totals))
        then_ns, before = self._past[0]
        return max(now_ns - then_ns, 1) / 1e9, Counter({key: n - before.get(key, 0) for key, n in totals.items()})


def node_health(peer: Peer, recent: Recent, now_ns: int, overloaded: bool) -> NodeHealth:
    """While the host is `overloaded`, lost and late packets are not held against the node's network."""
    session, status, camera, clock = peer.session, peer.status, peer.camera, peer.clock
    assert status is not None
    totals = {"frames": camera.frames + session.shed_frames, "flooded": camera.flooded, "misdated": camera.misdated}
    totals.update(late=camera.cadence.late, steps=clock.steps)
    totals.update(sent=session.sent, passed=session.passed + session.shed_packets)
    totals.update(excess=session.excess, **{f"imu {imu.name}": imu.samples for imu in peer.imus})
    seconds, grown = recent.growth(now_ns, {**totals, "dropped": status.dropped_frames - peer.dropped_before})
    loss = max(0.0, 1 - grown["passed"] / grown["sent"]) if grown["sent"] else 0.0
    imus = tuple(
        ImuHealth(i.name, i.status.chip, grown[f"imu {i.name}"] / seconds, i.status.lost, i.status.problem)
        for i in peer.imus
    )
    if peer.silent(now_ns):
        state, problems = "silent", ["It has fallen silent. Check its power and its network."]
    else:
        problems = _device_problems(peer, grown, seconds > 1.5) + _clock_problems(peer, grown)
        problems += ([] if overloaded else _link_problems(peer, grown, loss)) + _board_problems(peer)
        if camera.mismatch or (peer.rival and not peer.used):
            state = "unused"
        else:
            state = "syncing" if not (peer.used and clock.settled) else "warning" if problems else "ok"
    figures: dict[str, Any] = {}
    if status.width:
        figures.update(mode=status.mode, width=status.width, height=status.height, fps=grown["frames"] / seconds)
        figures.update(blobs=camera.blobs, dropped_frames=status.dropped_frames, late_frames=camera.cadence.late)
        figures.update(exposure_us=status.exposure_us, gain=round(status.gain, 3), threshold=status.threshold)
        figures.update(latency_s=camera.cadence.latency_ns / 1e9, background=status.background or None)
    if clock.settled:
        figures.update(clock_error_s=clock.error_ns / 1e9, drift_ppm=-clock.drift * 1e6)
    figures.update(temperature_c=None if math.isnan(status.temperature_c) else status.temperature_c, loss=loss)
    figures.update(throttled=bool(status.throttled & 0xF), uptime_s=status.uptime_s, imus=imus)
    return NodeHealth(peer.name, state, tuple(problems), session.address[0], session.hello.version, **figures)


def _said(*checks: tuple[object, str]) -> list[str]:
    """The sentences whose conditions hold. They carry no figure that moves, so that each is logged only once."""
    return [sentence for condition, sentence in checks if condition]


def _device_problems(peer: Peer, grown: Counter[str], waited: bool) -> list[str]:
    assert peer.status is not None
    some = 2 + grown["frames"] / 20
    taken = [imu.name for imu in peer.imus if peer.used and not imu.used]
    return _said(
        (
            peer.rival,
            f"The node at {peer.rival} has the same name, and {'it' if peer.used else 'this one'} is not used. "
            "Give one of them another name in its node file.",
        ),
        (peer.camera.mismatch, peer.camera.mismatch),
        (peer.status.problem, peer.status.problem),
        (
            peer.status.width and not grown["frames"] and not peer.status.problem and peer.status.fps >= 1 and waited,
            "Its camera gives no frames. Check its cable and its trigger, or restart the node.",
        ),
        (peer.settings_problem, peer.settings_problem),
        (
            grown["flooded"],
            "Its camera is flooded with light. Lower the exposure, raise the threshold, or mask the source."
            + " In daylight, set its background to local." * (peer.status.background == "dark"),
        ),
        (
            grown["dropped"] > some,
            "Its camera drops frames. Lower the frame rate, and check the node's load, power and trigger.",
        ),
        (
            grown["misdated"],
            "Its camera's timestamps are not on the node's clock. Run `glowtrack-node selftest` on it.",
        ),
        *((imu.status.problem, f"Its IMU {imu.name} has failed: {imu.status.problem}") for imu in peer.imus),
        *((True, f"Another node has an IMU named {name}, so this one is not used. Rename one.") for name in taken),
    )


def _link_problems(peer: Peer, grown: Counter[str], loss: float) -> list[str]:
    slow = peer.camera.cadence.latency_ns > MAX_WAIT_NS
    return _said(
        (
            loss > LOSSY and grown["sent"] - grown["passed"] > 4,
            "Its packets are being lost. Check its cable, or move it from Wi-Fi to Ethernet.",
        ),
        (
            slow,
            f"Its frames arrive over {MAX_WAIT_NS // 1_000_000} ms after their exposure, and are not waited for. "
            "Check its network and its load.",
        ),
        (
            not slow and grown["late"] > 2 + grown["frames"] / 20,
            "Some of its frames come too late to be used. Check its network and its load.",
        ),
        (grown["excess"], f"It sends over the limit of {MAX_PACKETS_PER_S} packets a second. Lower its frame rate."),
    )


def _clock_problems(peer: Peer, grown: Counter[str]) -> list[str]:
    return _said(
        (grown["steps"], "Its clock has jumped, and is measured anew."),
        (
            peer.clock.settled and peer.clock.error_ns > CLOCK_LIMIT_S * 1e9,
            f"Its network is so slow that its clock may be over {CLOCK_LIMIT_S * 1e3:g} ms off. Use Ethernet.",
        ),
    )


def _board_problems(peer: Peer) -> list[str]:
    assert peer.status is not None
    bits = peer.status.throttled
    slowed = bits & (board.FREQUENCY_CAPPED | board.THROTTLED | board.SOFT_TEMPERATURE_LIMIT)
    return _said(
        (bits & board.UNDER_VOLTAGE, "Its supply voltage is too low. Use a stronger power supply or a shorter cable."),
        (slowed, "Its processor is throttled. Check its cooling and its power supply."),
        (peer.status.temperature_c >= HOT_C, f"It is over {HOT_C} °C. Give it a heat sink or a fan."),
    )


def link_problems(grown: Counter[str], senders: dict[str, str]) -> list[str]:
    return _said(
        (
            grown["shed"],
            "The host is overloaded, and skips old frames to stay current. Close other programs, or lower the "
            "cameras' frame rate.",
        ),
        (
            grown["overflowed"],
            "Packets arrive faster than the host reads them, and the system drops some. Close other programs, "
            "and raise the buffer with: sudo sysctl net.core.rmem_max=4194304",
        ),
        *((grown[reason], sentence.format(senders.get(reason))) for reason, sentence in REFUSALS.items()),
    )
