"""ROS 2 topics, with no ROS installed. DDS runs in a process of its own, which this side never waits for."""

import os
import pickle
import re
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from glowtrack.rig.model import Body
from glowtrack.streams.address import EVERYWHERE, LOOPBACK, StreamUrl
from glowtrack.streams.base import POSE_OPTIONS, Moment, Stream
from glowtrack.streams.sockets import SEND_BUFFER_BYTES, Client, bound

START_S, END_S = 60.0, 5.0
MAX_DOMAIN = 232
NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*)*", re.ASCII)
FRAME = re.compile(r"[^/\s\0][^\s\0]*")  # tf2 refuses a leading slash


class Settings(NamedTuple):
    domain: int
    interface: str | None  # an address of this computer; None leaves the choice to Cyclone DDS
    frame_id: str
    tf: bool


class Names(NamedTuple):
    topic: str  # without the leading slash, and without /pose or /odom
    child_frame_id: str


def _ros_name(name: str) -> str:
    """Each part between slashes is letters, digits and single underscores, and begins with a letter."""
    parts = (re.sub(r"[^A-Za-z0-9]+", "_", part).strip("_") for part in name[:100].split("/"))
    return "/".join(part if part[:1].isalpha() else f"body_{part}".rstrip("_") for part in parts)


def _domain(url: StreamUrl) -> int:
    if (chosen := url.number("domain", 0, MAX_DOMAIN, whole=True)) is not None:
        return int(chosen)
    text = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (text.isdecimal() and int(text) <= MAX_DOMAIN):
        raise url.error(f"ROS_DOMAIN_ID is {text!r}. Make it a whole number from 0 to {MAX_DOMAIN}.")
    return int(text)


def _interface(url: StreamUrl) -> str | None:
    if url.port:
        raise url.error("DDS chooses its own ports. Leave the port out, and give ?domain=N if you need one.")
    if url.host == EVERYWHERE:
        local = os.environ.get("ROS_LOCALHOST_ONLY") == "1"
        return LOOPBACK if local or os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF") else None
    with bound(url, socket.SOCK_DGRAM) as ours:  # which refuses another computer's address
        if ours.family != socket.AF_INET:
            raise url.error("ROS 2 finds its peers over IPv4. Give an IPv4 address.")
        return str(ours.getsockname()[0])


class Ros2(Stream):
    OPTIONS = (*POSE_OPTIONS, "domain", "namespace", "frame_id", "child_frame_id", "tf")

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        super().__init__(url, bodies)
        self._namespace = next(iter(url.values("namespace")), "").strip("/")
        if self._namespace and not NAME.fullmatch(self._namespace):
            raise url.error(f"namespace is {self._namespace!r}. Use letters, then digits and underscores too.")
        frame_id, self._child_frame_id = self._frame("frame_id", "world"), self._frame("child_frame_id", "{body}")
        if "{body}" not in self._child_frame_id and len(self._wanted) != 1:
            raise url.error("each body needs a frame of its own. Put {body} in child_frame_id, or name one body.")
        self._settings = Settings(_domain(url), _interface(url), frame_id, url.choice("tf", "on", "off") == "on")
        if not find_spec("cyclonedds"):
            raise url.error(f"it needs Cyclone DDS. Run: {sys.executable} -m pip install 'cyclonedds==11.*'")
        self._names: dict[str, Names] = {}
        self._start()
        self._describe()

    @property
    def address(self) -> str:
        return f"ros2://{self._settings.interface or EVERYWHERE} in domain {self._settings.domain}"

    def service(self) -> None:
        if self._child.unsent:
            self._child.send()
        if self._child.broken:
            raise self.url.error("its DDS process has ended.")

    def close(self) -> None:
        """The process ends with its input, and is given time to say goodbye to its peers."""
        self._child.socket.close()
        threading.Thread(target=self._reap).start()

    def _reap(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(END_S)
        self._process.kill()
        self._process.wait()

    def _frame(self, key: str, default: str) -> str:
        if not FRAME.fullmatch(name := next(iter(self.url.values(key)), default)):
            raise self.url.error(f"{key} is {name!r}. Give a name with no space, and no slash at its start.")
        return name

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
        environment = {**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        with theirs:  # in a folder where no file is taken for a module, and out of reach of Ctrl-C
            command = [sys.executable, "-m", "glowtrack.streams.ros2_process"]
            self._process = subprocess.Popen(
                command, stdin=theirs.fileno(), cwd="/", env=environment, start_new_session=True
            )
        self._child = Client(ours, None)
        ours.settimeout(START_S)
        answer = b""
        with suppress(OSError), ours.makefile("rb") as answers:
            ours.sendall(pickle.dumps(self._settings))
            answer = answers.readline()
        if answer != b"\n":
            self.close()
            cause = answer.decode().strip() or "its process did not answer"
            raise self.url.error(f"DDS did not start: {cause}. Check the network and CYCLONEDDS_URI.")
        ours.setblocking(False)
        self._child.ready = True

    def _describe(self) -> None:
        """A body keeps its topics while the stream is open, and no other body ever gets them."""
        for name in sorted(self.bodies.keys() - self._names.keys(), key=lambda name: (_ros_name(name) != name, name)):
            word, taken = _ros_name(name), {names.topic for names in self._names.values()}
            while (topic := f"{self._namespace}/{word}".lstrip("/")) in taken or word == self._settings.frame_id:
                word += f"_{self._numbers[name]}"
            self._names[name] = Names(topic, self._child_frame_id.replace("{body}", word))
        self._child.send(pickle.dumps({self._numbers[name]: self._names[name] for name in self.bodies}))

    def _send(self, moment: Moment) -> None:
        t_ns, bodies = self._states(moment)
        poses = [
            (body.number, body.state, self._covariance(moment, t_ns, body).tobytes()) for body in bodies if body.state
        ]
        if poses:
            self._child.offer(pickle.dumps((t_ns, poses)))
