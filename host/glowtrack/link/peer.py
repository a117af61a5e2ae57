"""What the host knows of one connected node."""

import time
from collections.abc import Callable
from concurrent.futures import Future

from glowtrack.link.clock import NodeClock
from glowtrack.link.feeds import CameraFeed, ImuFeed
from glowtrack.link.sessions import Session
from glowtrack.tracking.clocks import NEVER_NS
from glowtrack_edge.calls import Calls, Message
from glowtrack_edge.messages import MAX_TIME_NS, PING, PONG, ImuStatus, Status, unpack
from glowtrack_edge.protocol import Kind, Refused
from glowtrack_edge.samples import decode_imu_header
from glowtrack_native.link.window import Window

SILENT_NS = 600_000_000  # without a packet for this long, a node gives up its name


class Peer:
    def __init__(
        self, session: Session, window: Window, epoch_ns: int, serve: Callable[[Message], "Future[Message]"]
    ) -> None:
        hello = session.hello
        self.session, self.name = session, hello.name
        self.clock = NodeClock()
        self.status: Status | None = None
        self.born_ns = self.joined_ns = 0  # when its process started and first reported, on the host's monotonic clock
        self.dropped_before = 0  # frames, by then
        self.camera = session.camera = CameraFeed(hello.name, self.clock, window)
        self.imus = [ImuFeed(name, index, self.clock) for index, name in enumerate(hello.imus)]
        self.calls = Calls(f"The node {hello.name}", lambda body: session.send(Kind.HOST_CALL, body), serve)
        self.rival = ""  # the address of another node of this name
        self.used = False
        self.pinged_ns = 0
        self.settings_sent: Message | None = None
        self.settings_problem = ""
        self._epoch_ns = epoch_ns

    def silent(self, now_ns: int) -> bool:
        return now_ns - self.session.heard_ns > SILENT_NS

    def ping(self) -> None:
        self.camera.wants_ping = False
        self.pinged_ns = time.monotonic_ns()
        self.session.send(Kind.PING, PING.pack(self.pinged_ns))

    def take_pong(self, body: bytes, arrived_ns: int) -> None:
        times_ns = host_sent_ns, node_received_ns, node_sent_ns = unpack(PONG, body)
        if max(map(abs, times_ns)) > MAX_TIME_NS:
            raise Refused("malformed")
        host_sent_ns, arrived_ns = host_sent_ns + self._epoch_ns, arrived_ns + self._epoch_ns
        telling = self.clock.exchange(host_sent_ns, node_received_ns, node_sent_ns, arrived_ns)
        self.camera.clock_checked(host_sent_ns if telling else NEVER_NS, arrived_ns)

    def take_status(self, body: bytes, arrived_ns: int) -> bool:
        """Returns whether the node's mode is news."""
        before, status = self.status, Status.decode(body)
        if before is None:
            self.born_ns, self.joined_ns = arrived_ns - int(status.uptime_s * 1e9), self.session.heard_ns
            self.dropped_before = status.dropped_frames
        elif status.uptime_s < before.uptime_s:
            return False  # overtaken on the way
        self.status = status
        return before is None or before.mode_number != status.mode_number

    def take_imu_status(self, body: bytes) -> None:
        status = ImuStatus.decode(body)
        self._imu(status.index).status = status

    def take_imu(self, body: bytes, arrived_ns: int) -> ImuFeed:
        first_ns, index, number = decode_imu_header(body)
        imu = self._imu(number)
        imu.receive(index, first_ns, body, arrived_ns + self._epoch_ns)
        return imu

    def _imu(self, index: int) -> ImuFeed:
        if index >= len(self.imus):
            raise Refused("malformed")
        return self.imus[index]
