"""The Virtual Motion Capture protocol: one person's bones as OSC, in Unity's axes, each relative to its parent."""

import math
import struct
import time
from collections.abc import Sequence

from glowtrack.rig.model import Body
from glowtrack.streams.address import StreamUrl
from glowtrack.streams.axes import AXES, state_matrix
from glowtrack.streams.base import POSE_OPTIONS, Moment, Stream
from glowtrack.streams.humanoid import Humanoid, humanoids
from glowtrack.streams.osc import BUNDLE, MAX_BUNDLE_BYTES, POSE
from glowtrack.streams.sockets import Sender


def _message(address: str, types: str, *texts: str, numbers: bytes) -> bytes:
    words = (word.encode() for word in (f"/VMC/Ext/{address}", f",{types}", *texts))
    body = b"".join(word + bytes(4 - len(word) % 4) for word in words) + numbers
    return struct.pack(">I", len(body)) + body


ROOT = _message("Root/Pos", "sfffffff", "root", numbers=POSE.pack(0, 0, 0, 0, 0, 0, 1))


class Vmc(Stream):
    OPTIONS = POSE_OPTIONS
    RATE_HZ = 60

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        super().__init__(url, bodies)
        self.axes = AXES["y", "left"]
        self._to_axes = state_matrix(self.axes)
        names = [each.name for each in humanoids(list(self.bodies.values()), self.axes)]
        if len(names) > 1:
            raise url.error(f"it carries one person. Name one of {', '.join(names)} with ?body=NAME.")
        if self.bodies and not names:
            raise url.error("it carries a person, and there is none. Add one with `glowtrack person define`.")
        self._sender, self._start_s = Sender(url), time.monotonic()
        self._name: str | None = None
        self._describe()

    def close(self) -> None:
        self._sender.socket.close()

    def _describe(self) -> None:
        people = {each.name: each for each in humanoids(list(self.bodies.values()), self.axes)}
        self._name = self._name or next(iter(people), None)  # for good: an avatar does not pass to somebody else
        self._person: Humanoid | None = people.get(self._name or "")

    def _send(self, moment: Moment) -> None:
        bones = []
        if self._person:
            poses = self._person.poses(self._states(moment)[1], local=True).tolist()
            bones = [
                _message("Bone/Pos", "sfffffff", name, numbers=POSE.pack(*pose))
                for name, pose in zip(self._person.unity_names, poses, strict=True)
                if not math.isnan(pose[0])
            ]
        bundle = BUNDLE + _message("OK", "i", numbers=struct.pack(">i", bool(bones)))
        bundle += _message("T", "f", numbers=struct.pack(">f", time.monotonic() - self._start_s))
        for part in [ROOT, *bones] if bones else []:
            if len(bundle) + len(part) > MAX_BUNDLE_BYTES:
                self._sender.send(bundle)
                bundle = BUNDLE
            bundle += part
        self._sender.send(bundle)
