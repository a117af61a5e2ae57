"""Clients that we did not write, each behind one small interface.

A client is a context manager. It is given `serve`, which opens a stream URL and returns its port, and a body's name.
It yields a function that returns the valid poses of that body that have come since its last call.
"""

import json
import queue
import struct
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import glowtrack
from tests.needs import need
from tests.streams.studio import udp_socket


class Report(NamedTuple):
    """In the protocol's own axes and units. `t_s` is Unix time, where the client shows one."""

    position: tuple
    rotation: Rotation
    t_s: float | None = None


MOTIONCAPTURE = """
import json, sys, motioncapture
client = motioncapture.connect(sys.argv[1], json.loads(sys.argv[2]))
while True:
    client.waitForNextFrame()
    if body := client.rigidBodies.get(sys.argv[3]):
        turn = body.rotation
        print("pose", json.dumps([body.position.tolist(), [turn.x, turn.y, turn.z, turn.w]]), flush=True)
"""


def _drain(items):
    return [items.get() for _ in range(items.qsize())]


@contextmanager
def _motioncapture(kind, settings, body):
    """In a process of its own, because its calls block in C++."""
    need(find_spec("motioncapture"), "the motioncapture package")
    command = [sys.executable, "-c", MOTIONCAPTURE, kind, json.dumps(settings), body]
    reports = queue.SimpleQueue()

    def read():
        for line in process.stdout:
            if line.startswith("pose ") and line.endswith("\n"):
                position, quaternion = json.loads(line[5:])
                reports.put(Report(position, Rotation.from_quat(quaternion)))

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        reader = threading.Thread(target=read)
        reader.start()
        try:
            yield partial(_drain, reports)
        finally:
            process.kill()
            reader.join()


def vrpn(serve, body, options="", prefix=""):
    """Without a prefix the client asks by UDP to be called back."""
    return _motioncapture("vrpn", {"hostname": f"{prefix}127.0.0.1:{serve(f'vrpn://:0?{options}')}"}, body)


def natnet_motioncapture(serve, body, options=""):
    with udp_socket() as free:
        data_port = free.getsockname()[1]
    port = serve(f"natnet://:0?data_port={data_port}&{options}")
    settings = {"hostname": "127.0.0.1", "interface_ip": "127.0.0.1", "port_command": str(port)}
    return _motioncapture("optitrack", settings, body)


@contextmanager
def natnet_session(serve, options=""):
    """Yields the client, and the lists that its frames and descriptions go to."""
    from natnet import NatNetClient

    with udp_socket() as unused:
        port = serve(f"natnet://:0?data_port={unused.getsockname()[1]}&{options}")
        client, frames, descriptions = NatNetClient(command_port=port, use_multicast=False), [], []
        client.on_data_frame_received_event.handlers.append(frames.append)
        client.on_data_description_received_event.handlers.append(descriptions.append)
        client.connect(timeout=60)
        try:
            client.request_modeldef()
            yield client, frames, descriptions
        finally:
            client.shutdown()


@contextmanager
def natnet(serve, body, options=""):
    def poll():
        client.update_sync()
        numbers = [each.id_num for whole in descriptions for each in whole.rigid_bodies if each.name == body]
        taken, frames[:] = frames[:], []
        return [
            Report(each.pos, Rotation.from_quat(each.rot), frame.suffix.stamp_camera_mid_exposure / 1e6)
            for frame in taken
            for each in frame.rigid_bodies
            if each.id_num in numbers and each.tracking_valid
        ]

    with natnet_session(serve, options) as (client, frames, descriptions):
        yield poll


@contextmanager
def vehicle(serve, options):
    from pymavlink import mavutil

    connection = mavutil.mavlink_connection("udpin:127.0.0.1:0", dialect="common")
    try:
        serve(f"mavlink://:{connection.port.getsockname()[1]}?{options}")
        yield connection
    finally:
        connection.close()


@contextmanager
def mavlink(serve, body, options=""):
    def report(message):
        if message.get_type() == "ODOMETRY":
            return Report(
                (message.x, message.y, message.z), Rotation.from_quat(np.roll(message.q, -1)), message.time_usec / 1e6
            )
        turn = Rotation.from_euler("ZYX", [message.yaw, message.pitch, message.roll])
        return Report((message.x, message.y, message.z), turn, message.usec / 1e6)

    with vehicle(serve, f"body={body}&{options}") as connection:
        yield lambda: [report(each) for each in iter(connection.recv_msg, None) if each.get_type() != "HEARTBEAT"]


def datagrams_from(udp):
    udp.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            yield udp.recvfrom(65536)


def datagrams(udp):
    return (data for data, _ in datagrams_from(udp))


def osc_messages(data):
    from pythonosc.osc_packet import OscPacket

    return {each.message.address: each.message.params for each in OscPacket(data).messages}


@contextmanager
def osc(serve, body, options=""):
    def poll():
        return [
            Report(pose[:3], Rotation.from_quat(np.roll(pose[3:], -1)), *bundle["/glowtrack/time"])
            for bundle in map(osc_messages, datagrams(udp))
            if (pose := bundle.get(f"/glowtrack/{body}/pose"))
        ]

    with udp_socket() as udp:
        serve(f"osc://:{udp.getsockname()[1]}?{options}")
        yield poll


@contextmanager
def opentrack(serve, body, options=""):
    """opentrack is a desktop program, so this reads its six doubles as it does. The rotation is of the raw angles."""
    with udp_socket() as udp:
        serve(f"opentrack://:{udp.getsockname()[1]}?body={body}&{options}")
        yield lambda: [
            Report(pose[:3], Rotation.from_euler("ZYX", pose[3:], degrees=True))
            for pose in (struct.unpack("6d", data) for data in datagrams(udp))
        ]


@contextmanager
def igtl(serve, body, options=""):
    import pyigtl

    client = pyigtl.OpenIGTLinkClient("127.0.0.1", serve(f"igtl://:0?{options}"))
    try:
        yield lambda: [
            Report(each.matrix[:3, 3], Rotation.from_matrix(each.matrix[:3, :3]), each.timestamp)
            for each in client.get_latest_messages()
            if each.device_name == body
        ]
    finally:
        client.stop()


@contextmanager
def python(serve, body, options=""):
    """Our own."""
    steps = glowtrack.receive(f"127.0.0.1:{serve(f'glowtrack://:0?{options}')}", timeout_s=60)

    def poll():
        pose = next(steps).poses[body]
        valid = pose.status != "lost"
        return [Report(pose.position, Rotation.from_matrix(pose.rotation), pose.t_ns / 1e9)] if valid else []

    yield poll
    steps.close()


CLIENTS = {
    "vrpn-called-back": vrpn,
    "vrpn-tcp": partial(vrpn, prefix="tcp://"),
    "natnet-motioncapture": natnet_motioncapture,
    "natnet": natnet,
    "natnet-3-motioncapture": partial(natnet_motioncapture, options="version=3"),
    "mavlink-odometry": mavlink,
    "mavlink-vision": partial(mavlink, options="message=vision"),
    "osc": osc,
    "opentrack": opentrack,
    "igtl": igtl,
    "python": python,
}


def as_seen_by(client, x, y, z):
    """A position in the world, in metres, as the client should give it."""
    if client.startswith("mavlink"):
        return x, -y, -z
    return {"opentrack": (100 * y, 100 * z, -100 * x), "igtl": (1000 * x, 1000 * y, 1000 * z)}.get(client, (x, y, z))
