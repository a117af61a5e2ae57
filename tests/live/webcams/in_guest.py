"""Runs inside the guest of tests/guest.py: uses `glowtrack webcams` as a person would, and writes what it saw."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from glowtrack_edge.messages import Hello
from glowtrack_edge.protocol import PORT
from glowtrack_edge.uplink import Uplink
from tests.live.webcams.usb_camera import UsbCamera

RIG, LOG = Path("/tmp/rig"), Path("/tmp/log")
PATIENCE_S = 400


def wait_for(condition):
    end_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < end_s and host.poll() is None, (last, LOG.read_text())
        time.sleep(0.3)
    return found


def nodes():
    """As `glowtrack nodes` asks, without the seconds that its imports would take here."""
    uplink = Uplink("127.0.0.1", PORT, bytes.fromhex((RIG / "rig.key").read_text()), Hello("test", "0", console=True))
    while uplink.calls is None and host.poll() is None:
        uplink.serve(0.1)
    reply = uplink.calls.ask({"do": "health"}, time.monotonic_ns(), 60 * 10**9)
    while not reply.done():
        uplink.serve(0.1)
    uplink.close()
    last.update({} if reply.exception() else {node["name"]: node for node in reply.result()["nodes"]})
    return last


def seeing(**markers):
    """Waits until each of these nodes sees that many markers."""

    def sees(node, count):
        return node and node["fps"] and node["blobs"] == count and node["state"] in ("ok", "warning")

    wait_for(lambda: all(sees(nodes().get(name.replace("_", "-")), count) for name, count in markers.items()))
    return {name: dict(node) for name, node in last.items()}


def plug(camera, port):
    count = len(list(Path("/dev").glob("video*")))
    camera.plug(port)
    end_s = time.monotonic() + 60
    while len(list(Path("/dev").glob("video*"))) < count + 2:  # each has a second device, for metadata
        assert time.monotonic() < end_s
        time.sleep(0.1)


def node_processes():
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            found += [int(path.parent.name)] * (b"webcams.node" in path.read_bytes())
    return found


if __name__ == "__main__":
    seen, last = {}, {}
    first, second, third = UsbCamera(1, "A1"), UsbCamera(2, "B2"), UsbCamera(3, stubborn=True)
    plug(first, 0)
    plug(second, 1)
    with LOG.open("w") as log:
        host = subprocess.Popen([sys.executable, "-m", "glowtrack", "webcams", RIG, "--headless"], stderr=log)
    wait_for(lambda: "Running" in LOG.read_text())
    seen["start"] = seeing(webcam_1=1, webcam_2=2)
    seen["exposures"] = [(camera.mode, camera.exposure) for camera in (first, second)]

    first.unplug()
    second.unplug()
    wait_for(lambda: not node_processes())
    first.markers, second.markers = 4, 5
    plug(second, 0)  # in the other's port, and with the other's device
    plug(first, 1)
    seen["exchanged"] = seeing(webcam_1=4, webcam_2=5)

    os.kill(min(node_processes()), signal.SIGKILL)
    plug(third, 2)
    wait_for(lambda: "has died" in LOG.read_text() and "webcam-3: " in LOG.read_text())
    first.markers, second.markers = 1, 2
    seen["revived"] = seeing(webcam_1=1, webcam_2=2)

    host.send_signal(signal.SIGINT)
    seen |= {"status": host.wait(), "left": node_processes(), "log": LOG.read_text()}
    seen["restored"] = [(camera.mode, camera.exposure) for camera in (first, second)]
    seen["file"] = (RIG / "webcams.toml").read_text()
    print(seen["log"], seen["file"])
    Path(sys.argv[1]).write_text(json.dumps(seen))
