"""Virtual webcams in the demo's room, which stand in for the V4L2 device in a host and in its nodes.

As real ones do, they run free, have rolling shutters, give MJPG, and expose for the room until told otherwise.
"""

import errno
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import videodev2 as api

from glowtrack.live.demo import stage
from glowtrack.live.webcams import devices
from glowtrack.simulation import Viewer, aimed_camera
from glowtrack_edge.cameras import v4l2
from glowtrack_edge.cameras.simulated import SpotCanvas
from glowtrack_edge.cameras.v4l2_device import BUFFERS, Control, Format
from tests.live.webcams.computer import Computer, Device

SIZE, FPS = (640, 480), 30
VIEWERS = [
    Viewer(
        replace(aimed_camera(f"webcam-{number}", centre, (0, -0.2, 0.7), size=SIZE, focal_px=px), line_time_s=line_s),
        FPS,
        phase_s,
        glints_px=glints_px,
    )
    for number, centre, px, line_s, phase_s, glints_px in (
        (1, (-2.0, -2.4, 2.3), 520, 60e-6, 0.0, [(600.0, 30.0)]),
        (2, (2.1, -2.3, 1.9), 470, 45e-6, 0.013, []),
    )
]
AUTOMATIC = Control(api.V4L2_CID_EXPOSURE_AUTO, "auto_exposure", False, 0, 3, 1)
EXPOSURE = Control(api.V4L2_CID_EXPOSURE_ABSOLUTE, "exposure_time_absolute", False, 1, 5000, 1)
# Python runs this in every process that has the folder on its path.
SITE = """\
import sys
if any(word in ("webcams", "glowtrack.live.webcams.node") for word in sys.orig_argv):
    from tests.live.webcams.studio import install
    install({root!r})
"""


class Studio:
    """A command sees the cameras if it is given `environment`."""

    def __init__(self, root):
        root.mkdir()
        self._root, computer = root, Computer(root)
        for port in range(len(VIEWERS)):
            computer.plug(port, serial=f"S{port}")
        (root / "sitecustomize.py").write_text(SITE.format(root=str(root)))
        self.environment = {"PYTHONPATH": f"{root}:{Path(__file__).parents[3]}"}
        self.show("empty")

    def show(self, scene):
        (self._root / "next").write_text(f"{scene} {time.monotonic()}")
        (self._root / "next").rename(self._root / "scene")


def install(root):
    devices.DEV, devices.SYS = Path(root, "dev"), Path(root, "sys")
    devices.Device = v4l2.Device = Webcam


class Webcam(Device):
    api, driver = api, "uvcvideo"

    def __init__(self, path):
        super().__init__(path)
        self._scene_path, self._viewer = path.parents[1] / "scene", VIEWERS[int(self.bus.rpartition("-")[2])]
        self._values = {AUTOMATIC: api.V4L2_EXPOSURE_APERTURE_PRIORITY, EXPOSURE: 300}
        self._scene, self._ahead, self._number = None, {}, 0

    def fourccs(self):
        return ["MJPG"]

    def modes(self, fourcc):
        return [(*SIZE, FPS)]

    def size(self):
        return SIZE

    def set_format(self, fourcc, size):
        return Format("MJPG", SIZE, 0)

    def set_rate(self, fps):
        return FPS

    def controls(self):
        return list(self._values)

    def get_control(self, control):
        return self._values[control]

    def set_control(self, control, value):
        if control is EXPOSURE and self._values[AUTOMATIC] != api.V4L2_EXPOSURE_MANUAL:
            raise PermissionError(errno.EACCES, "Permission denied")
        self._values[control] = round(value)
        return round(value)

    def stream(self):
        self._canvas = SpotCanvas(*SIZE)

    def take(self, timeout_s):
        """A frame is stamped as its first row is read, and arrives after its last."""
        oldest = int(time.monotonic() * FPS) - BUFFERS
        self._number = max(self._number + 1, oldest)
        t_s, exposure_s = self._number / FPS + self._viewer.phase_s, self._values[EXPOSURE] * 1e-4
        time.sleep(max(t_s + exposure_s / 2 + self._viewer.camera.line_time_s * SIZE[1] - time.monotonic(), 0))
        image = self._canvas.draw(self._spots(t_s))
        if exposure_s > 0.002:
            image = cv2.add(image, 110)  # the room shows
        self.memory = [cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()]
        seconds, microseconds = divmod(round((t_s + exposure_s / 2) * 1e6), 10**6)
        stamp = SimpleNamespace(tv_sec=seconds, tv_usec=microseconds)
        return SimpleNamespace(index=0, flags=0, bytesused=len(self.memory[0]), timestamp=stamp, sequence=self._number)

    def give_back(self, buffer):
        pass

    def _spots(self, t_s):
        if (scene := self._scene_path.read_text()) != self._scene:
            self._scene, self._world, self._ahead = scene, stage.world(scene.split()[0]), {}
        if self._number not in self._ahead:
            later = np.arange(FPS // 3)
            xy = self._world.pixels(self._viewer, t_s + later / FPS - float(scene.split()[1]))
            self._ahead = dict(zip(self._number + later, xy, strict=True))
        return [*self._ahead[self._number], *self._viewer.glints_px]
