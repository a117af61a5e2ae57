"""The DDS side of a ros2:// stream.

Its standard input is a socket. It reads the settings, and answers with an empty line or with what went wrong. Then it
reads pickles until the socket closes: the bodies' names as a dictionary, or one instant's poses as a tuple.
"""

import os
import pickle
import socket
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

import numpy as np
from cyclonedds.core import DDSException
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.topic import Topic

from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.streams import ros2_messages as ros
from glowtrack.streams.ros2 import Names, Settings

DEPTH = 10
# Fast DDS 3 (vendor 1.15) describes Odometry in a way that Cyclone takes for another type. Names are enough for ROS.
BY_NAME = "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
# Loopback has no multicast, so peers are sought at the ports that DDS gives to a computer's first participants.
LOCAL = (
    "<General><AllowMulticast>false</AllowMulticast></General><Discovery><ParticipantIndex>auto</ParticipantIndex>"
    "<MaxAutoParticipantIndex>100</MaxAutoParticipantIndex><Peers><Peer address='127.0.0.1'/></Peers></Discovery>"
)


class Publisher:
    def __init__(self, settings: Settings) -> None:
        choices = os.environ.get("CYCLONEDDS_URI", "")
        if address := settings.interface:
            choices = f"<General><Interfaces><NetworkInterface address='{address}'/></Interfaces></General>"
            choices += LOCAL * ip_address(address).is_loopback
        os.environ["CYCLONEDDS_URI"] = ",".join(filter(None, [BY_NAME, choices]))
        self._participant, self._frame_id = DomainParticipant(settings.domain), settings.frame_id
        self._tf = self._writer("tf", ros.TFMessage) if settings.tf else None
        self._bodies: dict[int, tuple[str, DataWriter[Any], DataWriter[Any]]] = {}

    def set_bodies(self, bodies: dict[int, Names]) -> None:
        """A writer's topic goes with it."""
        self._bodies = {
            number: self._bodies.get(number)
            or (child, self._writer(f"{topic}/pose", ros.PoseStamped), self._writer(f"{topic}/odom", ros.Odometry))
            for number, (topic, child) in bodies.items()
        }

    def publish(self, t_ns: int, poses: list[tuple[int, list[float], bytes]]) -> None:
        header, transforms = ros.Header(ros.Time(*divmod(t_ns, 10**9)), self._frame_id), []
        for number, state, covariance_bytes in poses:
            child, of_pose, of_odometry = self._bodies[number]
            rotation = ros.Quaternion(state[4], state[5], state[6], state[3])
            pose = ros.Pose(ros.Point(*state[:3]), rotation)
            _write(of_pose, ros.PoseStamped(header, pose))
            # ROS has the pose's covariance in the world's axes, as we do, and the twist in the body's.
            covariance = np.frombuffer(covariance_bytes).reshape(12, 12)
            to_body = np.kron(np.eye(2), matrix_from_quaternion(state[3:7]).T)
            rates = (to_body @ state[7:]).tolist()
            twist = ros.Twist(ros.Vector3(*rates[:3]), ros.Vector3(*rates[3:]))
            odometry = ros.Odometry(
                header,
                child,
                ros.PoseWithCovariance(pose, covariance[:6, :6].ravel().tolist()),
                ros.TwistWithCovariance(twist, (to_body @ covariance[6:, 6:] @ to_body.T).ravel().tolist()),
            )
            _write(of_odometry, odometry)
            transforms.append(ros.TransformStamped(header, child, ros.Transform(ros.Vector3(*state[:3]), rotation)))
        if self._tf:
            _write(self._tf, ros.TFMessage(transforms))

    def _writer(self, topic: str, kind: type[IdlStruct]) -> DataWriter[Any]:
        """Reliable, which suits every subscriber, but never waiting for one."""
        qos = Qos(
            Policy.Reliability.Reliable(max_blocking_time=0),
            Policy.History.KeepLast(DEPTH),
            Policy.DataRepresentation(use_cdrv0_representation=True),
            Policy.Userdata(f"typehash={ros.HASHES[kind]};".encode()),
        )
        return DataWriter(self._participant, Topic(self._participant, f"rt/{topic}", kind), qos)


def _write(writer: DataWriter[Any], message: IdlStruct) -> None:
    try:
        writer.write(message)
    except DDSException as error:
        if error.code != DDSException.DDS_RETCODE_TIMEOUT:  # which says that a subscriber is behind
            raise


def main() -> None:
    with socket.socket(fileno=0) as host, host.makefile("rb") as orders:
        try:
            publisher = Publisher(pickle.load(orders))
        except DDSException as error:
            host.sendall(" ".join(str(error).split()).rstrip(".").encode() + b"\n")
            return
        host.sendall(b"\n")
        with suppress(EOFError, pickle.UnpicklingError, ConnectionError):  # the host has closed the stream, or died
            while True:
                if isinstance(order := pickle.load(orders), dict):
                    publisher.set_bodies(order)
                else:
                    publisher.publish(*order)


if __name__ == "__main__":
    main()
