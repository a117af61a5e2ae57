"""A real Link on a simulated network in simulated time, so that no test of its timing depends on the machine's."""

import heapq
import itertools
import time
from collections import deque
from types import SimpleNamespace

import numpy as np

from glowtrack.link import sessions
from glowtrack.link.host import Link
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Frame, ImuSamples, Tick
from glowtrack_edge.blobs import QUALITY_BLOB
from glowtrack_edge.messages import PING, PONG, Hello, Status
from glowtrack_edge.protocol import Kind, Refused, Signer
from glowtrack_edge.samples import FRAME, IMU, BlobPacker, decode_imu_header, encode_frame, encode_imu
from glowtrack_native.formats.packets import unpack_blobs, unpack_samples
from glowtrack_native.link.frames import unpack_header

KEY = bytes(range(32))
MS = 1_000_000
PERIOD_NS = 10 * MS


def records(xy_px, area=9):
    blobs = np.zeros(len(xy_px), QUALITY_BLOB)
    blobs["x"], blobs["y"] = np.reshape(xy_px, (-1, 2)).T
    blobs["area"] = area
    return BlobPacker().pack(blobs)


def decode_frame_header(body):
    if (header := unpack_header(body)) is None:
        raise Refused("malformed")
    return header


def decode_blobs(body):
    return unpack_blobs(body[FRAME.size :])[:2]


def decode_imu(body):
    """The IMU, the packet's index, the times and the samples."""
    first_ns, index, imu = decode_imu_header(body)
    if (samples := unpack_samples(body[IMU.size :], first_ns)) is None:
        raise Refused("malformed")
    return imu, index, *samples


class Wire:
    """The clock, the network and the host's socket."""

    def __init__(self, monkeypatch):
        self.now_ns = 1000 * PERIOD_NS
        self.rng = np.random.default_rng(0)
        self.nodes = {}  # by address
        self.events = []  # with the time at which each came out
        self.socket = SimpleNamespace(getsockname=lambda: ("host", 7470))
        self._agenda, self._order, self._waiting = [], itertools.count(), deque()
        monkeypatch.setattr(time, "monotonic_ns", lambda: self.now_ns)
        monkeypatch.setattr(sessions, "_listen", lambda *_: self)
        monkeypatch.setattr(sessions, "_batched", lambda _: self.receive)
        self.start_host()

    def start_host(self, *cameras, **options):
        self.link = Link(KEY, Rig(cameras), **options)

    def at(self, t_ns, action, *arguments):
        heapq.heappush(self._agenda, (int(t_ns), next(self._order), action, arguments))

    def run(self, seconds, polling=True):
        """Polls after everything that happens, and at least every millisecond. Gives the new events."""
        first, end_ns = len(self.events), self.now_ns + round(seconds * 1e9)
        while self.now_ns < end_ns:
            self.now_ns = min(end_ns, self.now_ns + MS, self._agenda[0][0] if self._agenda else end_ns)
            while self._agenda and self._agenda[0][0] <= self.now_ns:
                _, _, action, arguments = heapq.heappop(self._agenda)
                action(*arguments)
            if polling:
                self.events.extend([(self.now_ns, event) for event in self.link.poll()])
        return self.events[first:]

    def node(self, name):
        return next(node for node in self.link.health().nodes if node.name == name)

    def deliver(self, packet, address=("stranger", 1)):
        self._waiting.append((packet, address, self.now_ns))

    def receive(self, most):
        for _ in range(most):
            if not self._waiting:
                return
            yield self._waiting.popleft()

    def send(self, packet, address):
        if node := self.nodes.get(address):
            node.carry(node.hear, packet)

    def overflowed(self):
        return 0

    def close(self):
        pass


class Puppet:
    """A node by docs/reference/protocol.md. It exposes a frame at `phase_ns` past each period of the true time."""

    def __init__(self, wire, name, *, phase_ns=0, imus=(), key=KEY, offset_ns=-7_123_456_789, **status):
        self.wire, self.address = wire, (f"address{len(wire.nodes)}", 5000)
        self.hello = Hello(name, "1.0", True, imus)
        self.status = {"mode_number": 1, "width": 640, "height": 400, "fps": 100.0, "mode": "plain"} | status
        self.offset_ns, self.drift = offset_ns, 0.0
        self.delay_ns, self.jitter_ns, self.loss, self.doubling = 50_000, 0, 0.0, 0.0
        self.blobs, self.flooded, self.skip = records([(10.5, 20.25)]), False, 0
        self.alive, self.sent = True, []
        self._signer, self._boot, self._session = Signer(key), len(wire.nodes) + 1, None
        self._sequence, self._frames, self._batches = itertools.count(1), itertools.count(), itertools.count()
        self._born_ns, self._heard_ns = wire.now_ns, 0
        wire.nodes[self.address] = self
        self._every(100 * MS, 0, self._talk)
        self._every(PERIOD_NS, phase_ns + MS, self._expose)
        if imus:
            self._every(5 * MS, 0, self._sample)

    def clock(self, true_ns):
        return true_ns + self.offset_ns + round(self.drift * (true_ns - self._born_ns))

    def carry(self, arrive, *arguments):
        rng = self.wire.rng
        for _ in range(0 if rng.random() < self.loss else 1 + (rng.random() < self.doubling)):
            self.wire.at(self.wire.now_ns + self.delay_ns + rng.uniform(0, self.jitter_ns), arrive, *arguments)

    def send(self, kind, body):
        if self._session is not None or kind == Kind.HELLO:
            session = 0 if kind == Kind.HELLO else self._session
            self.sent.append(self._signer.seal(kind, self._boot, session, next(self._sequence), body))
            self.carry(self.wire.deliver, self.sent[-1], self.address)

    def hear(self, packet):
        kind, _, session, _, body = self._signer.open(packet)
        if self.alive and kind == Kind.WELCOME:
            self._session = session
            self._report()
        elif self.alive and kind == Kind.PING:
            self._heard_ns, now_ns = self.wire.now_ns, self.clock(self.wire.now_ns)
            self.send(Kind.PONG, PONG.pack(*PING.unpack(body), now_ns, now_ns))

    def _every(self, period_ns, phase_ns, action):
        def again():
            if self.alive:
                action()
                self.wire.at(self.wire.now_ns + period_ns, again)

        self.wire.at((self.wire.now_ns // period_ns + 1) * period_ns + phase_ns, again)

    def _talk(self):
        if self.wire.now_ns - self._heard_ns > 400 * MS:
            self.send(Kind.HELLO, self.hello.encode())
        self._report()

    def _report(self):
        self.send(Kind.STATUS, Status((self.wire.now_ns - self._born_ns) / 1e9, **self.status).encode())

    def _expose(self):
        if self.skip:
            self.skip -= 1
            return
        times_ns = self.clock(self.wire.now_ns - MS), self.clock(self.wire.now_ns)
        for body in encode_frame(*times_ns, next(self._frames), self.status["mode_number"], self.flooded, self.blobs):
            self.send(Kind.FRAME, body)

    def _sample(self):
        t_ns = self.clock(self.wire.now_ns) + np.arange(-4, 1) * MS
        for body in encode_imu(0, next(self._batches), t_ns, np.ones((5, 6))):
            self.send(Kind.IMU, body)


def frames(events, camera=None):
    return [event for _, event in events if isinstance(event, Frame) and camera in (None, event.camera)]


def sample_times(events):
    return np.concatenate([event.t_ns for _, event in events if isinstance(event, ImuSamples)])


def stamp_errors_ns(events, camera=None):
    """For cameras without a phase, whose frames truly lie on whole periods."""
    return np.abs([(f.t_ns + PERIOD_NS // 2) % PERIOD_NS - PERIOD_NS // 2 for f in frames(events, camera)])


def waits_ns(events):
    return np.array([out_ns - event.t_ns for out_ns, event in events if isinstance(event, Frame)])


def assert_in_order(events):
    """What the tracker relies on: frames and Ticks never go back, and no frame comes after its Tick."""
    ticked_ns = last_ns = 0
    for _, event in events:
        if isinstance(event, Frame | Tick):
            assert event.t_ns >= last_ns and event.t_ns > ticked_ns
            last_ns = event.t_ns
            ticked_ns = event.t_ns if isinstance(event, Tick) else ticked_ns
