"""ros2:// against rclpy on Fast DDS. Whatever starts DDS runs in a network namespace of its own."""

import json
import os
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from glowtrack.streams import ros2
from glowtrack.streams.registry import open_stream
from glowtrack.tracking.results import LOST
from glowtrack_edge.errors import GlowtrackError
from tests.debian import call
from tests.faults.network import HOST, Machine, ip
from tests.needs import need
from tests.streams import foreign
from tests.streams.studio import Studio, bodies, moment, row, until

COVARIANCE = np.diag([1.0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])
TOOL = row((1, 2, 3), (0, 0, np.pi / 2), velocity=(0, 2, 1), angular_rate=(4, 0, 3), covariance=COVARIANCE)
HALF = 0.5**0.5


@pytest.fixture
def ros():
    need(find_spec("cyclonedds"), "the cyclonedds package")
    wheels = "ros-rclpy==9.1.2", "ros-rmw-fastrtps-cpp==9.3.3", "ros-nav-msgs==5.5.1", "rosbags==0.11.9"
    return foreign.packages("ros-kilted", *wheels)


def network():
    """Two computers as they come, with no multicast on loopback. Returns what runs a command on the other."""
    ip("link set lo multicast off", "route del default", "link add clean up type bridge mcast_snooping 0")
    ip(f"address add {HOST}/24 dev clean")
    inside = Machine(0).inside
    ip("link set lo up", "route add default dev eth0", inside=inside)
    for command in (["ip", "link", "show", "clean"], [*inside, "ip", "link", "show", "eth0"]):
        until(lambda command=command: "state UP" in call(*command), 0.05)  # DDS looks for interfaces only once
    return inside


@contextmanager
def listener(folder, topic, inside=(), domain=0):
    """Yields the process, and its lists of messages by kind."""
    libraries = os.pathsep.join(map(str, [Path(folder, "lib"), *Path(folder).glob("ros_*.libs")]))
    modules = os.pathsep.join(map(str, [*Path(folder).glob("lib/python*/site-packages"), folder]))
    settings = {"PYTHONPATH": modules, "LD_LIBRARY_PATH": libraries, "AMENT_PREFIX_PATH": folder}
    settings |= {
        "ROS_DOMAIN_ID": str(domain),
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        "ROS_LOG_DIR": os.environ["LOGS"],
    }
    command, heard = [*inside, sys.executable, Path(__file__).with_name("ros2_listener.py"), topic], defaultdict(list)

    def read():
        for line in process.stdout:
            if line.endswith("]\n"):
                kind, value = json.loads(line)
                heard[kind].append(value)

    with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True) as process:
        reader = threading.Thread(target=read)
        reader.start()
        try:
            assert until(lambda: heard["middleware"] or process.poll()) == ["rmw_fastrtps_cpp"]
            yield process, heard
        finally:
            process.terminate()  # so that Fast DDS removes its shared memory
            process.send_signal(signal.SIGCONT)
            reader.join()


def numbers(message):
    return [each for value in message.values() for each in (numbers(value) if isinstance(value, dict) else [value])]


def stamp_ns(message):
    return message["header"]["stamp"]["sec"] * 10**9 + message["header"]["stamp"]["nanosec"]


def read_tf(types, domain):
    """PyPI has no tf2_msgs for rclpy. Cyclone DDS takes the bytes, and rosbags decodes them."""
    from cyclonedds.domain import DomainParticipant
    from cyclonedds.sub import DataReader
    from cyclonedds.topic import Topic

    from glowtrack.streams.ros2_messages import TFMessage

    TFMessage.deserialize = lambda data, **_: SimpleNamespace(data=data)
    participant = DomainParticipant(domain)
    reader = DataReader(participant, Topic(participant, "rt/tf", TFMessage))
    return types.deserialize_cdr(until(reader.take)[0].data, "tf2_msgs/msg/TFMessage").transforms


def on_another_computer(folder):
    sys.path.append(folder)
    from rosbags.typesys import Stores, get_typestore

    types = get_typestore(Stores.ROS2_JAZZY)
    rows = {"my tool": TOOL, "my_tool": row(), "3": row(status=LOST)}
    with listener(folder, "/lab/my_tool_1", network(), domain=7) as (process, heard), Studio(rows) as studio:
        studio.serve("ros2://?domain=7&namespace=lab&frame_id=map&child_frame_id={body}/base_link")
        pose, odometry = until(lambda: heard["pose"])[0], until(lambda: heard["odom"])[0]
        assert {stamp_ns(pose), stamp_ns(odometry)} <= set(studio.exposures_ns)
        assert (pose["header"]["frame_id"], odometry["child_frame_id"]) == ("map", "my_tool_1/base_link")
        for found in (pose["pose"], odometry["pose"]["pose"]):
            np.testing.assert_allclose(numbers(found), [1, 2, 3, 0, 0, HALF, HALF])
        np.testing.assert_allclose(numbers(odometry["twist"]["twist"]), [2, 0, 1, 0, -4, 3], atol=1e-12)
        np.testing.assert_allclose(odometry["pose"]["covariance"], COVARIANCE[:6, :6].ravel())
        np.testing.assert_allclose(odometry["twist"]["covariance"], np.diag([8, 7, 9, 11, 10, 12]).ravel(), atol=1e-12)

        kinds = {"pose": "geometry_msgs/msg/PoseStamped", "odom": "nav_msgs/msg/Odometry"}
        topics = {f"/lab/{body}/{end}": kinds[end] for body in ("my_tool", "my_tool_1", "body_3") for end in kinds}
        topics["/tf"] = "tf2_msgs/msg/TFMessage"
        graph = until(lambda: heard["graph"] and heard["graph"][-1].keys() >= topics.keys() and heard["graph"][-1])
        assert all(graph[topic] == [kind, types.hash_rihs01(kind)] for topic, kind in topics.items()), graph

        first, second = read_tf(types, 7)
        assert (first.header.frame_id, first.child_frame_id) == ("map", "my_tool_1/base_link")
        assert (first.transform.translation.y, first.transform.rotation.z) == (2, pytest.approx(HALF))
        assert first.header.stamp.sec * 10**9 + first.header.stamp.nanosec in studio.exposures_ns
        assert second.child_frame_id == "my_tool/base_link"

        process.send_signal(signal.SIGSTOP)  # a reliable subscriber that acknowledges nothing
        studio.show(rows | {"my tool": row((9, 9, 9), status=LOST)})
        for _ in range(5):
            studio.show(rows | {"my tool": row((5, 0, 0))})
        process.send_signal(signal.SIGCONT)
        until(lambda: heard["pose"][-1]["pose"]["position"]["x"] == 5)
        assert {each["pose"]["position"]["x"] for each in heard["pose"]} == {1, 5}


def on_this_computer_only(folder):
    os.environ["ROS_DOMAIN_ID"] = "3"
    with (
        listener(folder, "/tool", network(), domain=3) as (_, far),
        listener(folder, "/tool", domain=3) as (_, near),
        Studio({"tool": TOOL}) as studio,
    ):
        studio.serve("ros2://127.0.0.1?tf=off")
        until(lambda: len(near["pose"]) > 100 and near["graph"])
        assert near["pose"][0]["header"]["frame_id"] == "world" and "/tf" not in near["graph"][-1]
        assert not far["pose"]
        studio.serve(f"ros2://{HOST}")
        until(lambda: far["pose"])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [on_another_computer, on_this_computer_only])
def test_rclpy(ros, scenario, tmp_path, monkeypatch):
    monkeypatch.setenv("LOGS", str(tmp_path))
    foreign.isolated(scenario, ros)


def when_dds_fails():
    with closing(open_stream("ros2://127.0.0.1", bodies("tool"))) as stream:
        stream._process.send_signal(signal.SIGSTOP)
        for _ in range(1000):  # far more than the socket holds, so a call that waited would hang
            stream.publish(moment({"tool": TOOL}))
        stream.set_bodies(bodies("other", "tool"))
        stream._process.send_signal(signal.SIGCONT)
        until(lambda: stream.service() or not stream._child.unsent)
        stream.publish(moment({"other": TOOL, "tool": TOOL}))
    assert stream._process.wait() == 0
    with closing(open_stream("ros2://127.0.0.1", bodies("tool"))) as stream:
        stream._process.kill()
        with pytest.raises(GlowtrackError, match="DDS process has ended"):
            until(lambda: stream.publish(moment({"tool": TOOL})) or stream.service())
    os.environ["CYCLONEDDS_URI"] = "<General><Interfaces><NetworkInterface name='none0'/></Interfaces></General>"
    with pytest.raises(GlowtrackError, match="DDS did not start"):
        open_stream("ros2://", [])


@pytest.mark.slow
def test_a_stalled_dead_or_misconfigured_dds_holds_up_nothing():
    need(find_spec("cyclonedds"), "the cyclonedds package")
    foreign.isolated(when_dds_fails)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("ros2://", "pip install 'cyclonedds"),
        ("ros2://:7400", "Leave the port out"),
        ("ros2://?domain=233", "from 0 to 232"),
        ("ros2://?namespace=2nd", "namespace is"),
        ("ros2://?frame_id=/map", "no slash at its start"),
        ("ros2://?child_frame_id=base_link", "frame of its own"),
        ("ros2://?up=y", "no option 'up'"),
    ],
)
def test_mistakes_are_named(text, said, monkeypatch):
    monkeypatch.setattr(ros2, "find_spec", lambda _: None)  # so that DDS cannot start here
    with pytest.raises(GlowtrackError, match=said):
        open_stream(text, bodies("a", "b"))
