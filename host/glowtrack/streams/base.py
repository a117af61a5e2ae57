"""What all protocols share: the choice of bodies, the rate limit, prediction, axes, and what counts as valid.

Only the tracking thread calls an open stream, and no call waits for the network.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Body
from glowtrack.rig.person import owner_name
from glowtrack.streams.address import StreamUrl
from glowtrack.streams.axes import AXES, state_matrix
from glowtrack.streams.sockets import Client, TcpServer
from glowtrack.tracking.results import LOST, STATUSES, Step
from glowtrack_edge.options import suggest
from glowtrack_native.formats.pose_states import pose_states

STALE_NS = 250_000_000  # an older pose is sent as lost
POSE_OPTIONS = ("body", "rate_hz", "predict_s", "accept")
AXIS_OPTIONS = ("up", "hand")


class BodyState(NamedTuple):
    """One body in the stream's axes. `state` is position, qw qx qy qz, velocity and angular rate; None when lost."""

    name: str
    number: int  # from 1; a name keeps its number for as long as the stream is open
    row: int  # in the step's pose rows
    status: int
    state: list[float] | None


@dataclass(slots=True)
class Moment:
    """A step as it leaves. Both times are Unix nanoseconds."""

    step: Step
    exposed_ns: int
    now_ns: int

    @property
    def stale(self) -> bool:
        return self.now_ns - self.exposed_ns > STALE_NS


class Stream(ABC):
    OPTIONS: ClassVar[tuple[str, ...]] = POSE_OPTIONS + AXIS_OPTIONS
    RATE_HZ: ClassVar[float] = math.inf
    ONE_BODY: ClassVar[bool] = False
    WITH_POINTS: ClassVar[bool] = False  # else it is shown a step before that has its points and notices

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        url.check_options(self.OPTIONS)
        self.url, self.port = url, url.port
        self._period_ns = round(1e9 / (url.number("rate_hz", 0.01, 10_000) or self.RATE_HZ))
        self._predict_s = url.number("predict_s", 0, 0.25)
        self._weakest = STATUSES.index(url.choice("accept", *STATUSES[LOST + 1 :]))
        self.axes = AXES[url.choice("up", "z", "y"), url.choice("hand", "right", "left")]
        self._to_axes = state_matrix(self.axes)
        self._wanted = url.values("body")
        self._due_ns = 0
        self._numbers: dict[str, int] = {}
        names = [body.name for body in bodies]
        self._check_bodies(names if self.ONE_BODY else [*dict.fromkeys([*map(owner_name, bodies), *names])])
        self._choose(bodies)

    def set_bodies(self, bodies: Sequence[Body]) -> None:
        """Follows a change of the rig."""
        self._choose(bodies)
        self._describe()

    def publish(self, moment: Moment) -> None:
        if self._period_ns:
            # A quarter of a period's grace keeps jitter from halving a rate that equals the cameras'.
            early_ns = self._due_ns - moment.exposed_ns
            if self._period_ns // 4 < early_ns < 2 * self._period_ns:
                return
            on_time = abs(early_ns) < self._period_ns
            self._due_ns = (self._due_ns if on_time else moment.exposed_ns) + self._period_ns
        self._send(moment)

    def service(self) -> None:  # noqa: B027
        """Attends to clients, for a bounded time. Called every few milliseconds."""

    @property
    def address(self) -> str:
        """The URL with its defaults filled in, and without options."""
        host = f"[{self.url.host}]" if ":" in self.url.host else self.url.host
        return f"{self.url.scheme}://{host}:{self.port}"

    @property
    def clients(self) -> int | None:
        """How many receive it, where the protocol can tell."""
        return None

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _send(self, moment: Moment) -> None: ...

    def _describe(self) -> None:  # noqa: B027
        """Tells clients of `self.bodies`."""

    def _states(self, moment: Moment) -> tuple[int, list[BodyState]]:
        """The chosen bodies, and the Unix time at which their poses hold."""
        step, (t_ns, ahead_s, weakest) = moment.step, self._terms(moment)
        return t_ns, pose_states(step.pose_rows, step.bodies, self._chosen, self._to_axes, ahead_s, weakest, BodyState)

    def _terms(self, moment: Moment) -> tuple[int, float, int]:
        """The Unix time at which the poses are to hold, how far they are carried for that, and the weakest status."""
        weakest = len(STATUSES) if moment.stale else self._weakest
        if self._predict_s is None:
            return moment.exposed_ns, 0.0, weakest
        t_ns = moment.now_ns + round(self._predict_s * 1e9)
        return t_ns, (t_ns - moment.exposed_ns) / 1e9, weakest

    def _covariance(self, moment: Moment, t_ns: int, body: BodyState) -> Floats:
        """(12, 12) in the world's own axes, at the time that `_states` gave."""
        if ahead_ns := t_ns - moment.exposed_ns:
            return moment.step.poses[body.name].predict(moment.step.t_ns + ahead_ns).covariance
        return np.asarray(moment.step.pose_rows["covariance"][body.row])

    def _wire_name(self, name: str, limit: int) -> bytes:
        """A name that is too long for a protocol is cut, and ends in the body's number to keep it apart."""
        if len(whole := name.encode()) <= limit:
            return whole
        ending = f"~{self._numbers[name]}".encode()
        return whole[: limit - len(ending)].decode(errors="ignore").encode() + ending

    def _choose(self, bodies: Sequence[Body]) -> None:
        if self.ONE_BODY and not self._wanted and bodies:
            self._wanted = [bodies[0].name]  # for good: a vehicle must never be handed another body's pose
        for body in bodies:
            self._numbers.setdefault(body.name, len(self._numbers) + 1)
        wanted = set(self._wanted)  # a person's name stands for all the segments
        self.bodies = {body.name: body for body in bodies if not wanted or wanted & {body.name, owner_name(body)}}
        self._chosen = {name: self._numbers[name] for name in self.bodies}

    def _check_bodies(self, names: list[str]) -> None:
        for name in self._wanted:
            if names and name not in names:
                raise self.url.error(f"there is no body {name!r}. {suggest(name, names)}")
        if self.ONE_BODY and len(self._wanted or names) > 1:
            raise self.url.error(f"it carries one body. Name one of {', '.join(names)} with ?body=NAME.")


class TcpStream(Stream):
    """A server whose clients connect by TCP."""

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        super().__init__(url, bodies)
        self._server = TcpServer(url, self._greet, self._hear)
        self.port = self._server.port

    @property
    def clients(self) -> int:
        return sum(client.ready for client in self._server.clients)

    def service(self) -> None:
        self._server.service()

    def close(self) -> None:
        self._server.close()

    def _greet(self, client: Client) -> None:
        client.ready = True

    def _hear(self, client: Client, data: bytes) -> None:
        """Gets what a client sends, which most protocols ignore."""
