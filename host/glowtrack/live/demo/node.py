"""One of the demo's nodes: the real node, with a camera that renders the stage, or an IMU that feels it.

Its standard input gives its settings, then one line for each scene. It ends when that does.
"""

import json
import logging
import os
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from glowtrack.geometry.arrays import Floats
from glowtrack.live.demo import stage
from glowtrack.simulation import World
from glowtrack.simulation.optics import HardCanvas
from glowtrack_edge.cameras.base import CameraMode, Exposure
from glowtrack_edge.cameras.simulated import SimulatedCamera, SimulatedOptions
from glowtrack_edge.imus.base import ImuBatch
from glowtrack_edge.imus.simulated import SimulatedImu, SimulatedImuOptions
from glowtrack_edge.node import Node
from glowtrack_edge.node_file import NodeFile
from glowtrack_edge.settings import CameraSettings
from glowtrack_edge.stalls import RestartProcess

AHEAD_S = 0.1  # projecting this many frames at once costs little more than one


class Programme:
    """The scenes, each with its start on the monotonic clock. The list is replaced whole."""

    def __init__(self) -> None:
        self.scenes = [(0, stage.world("empty"))]

    def add(self, scene: stage.Scene, start_ns: int) -> None:
        self.scenes = [self.scenes[-1], (start_ns, stage.world(scene))]

    def at(self, t_ns: int) -> tuple[int, World]:
        scenes = self.scenes
        return scenes[-1] if t_ns >= scenes[-1][0] else scenes[0]


class StageCamera(SimulatedCamera):
    def __init__(self, programme: Programme, index: int, hard_optics: bool) -> None:
        self._programme, self._index, self._hard_optics = programme, index, hard_optics
        viewer = programme.at(0)[1].viewers[index]
        super().__init__(SimulatedOptions(viewer.camera.width, viewer.camera.height, viewer.rate_hz))
        self._rng = np.random.default_rng(index)
        self._ahead: dict[int, Floats] = {}
        self._world: World | None = None

    def start(self, exposure: Exposure) -> CameraMode:
        mode = super().start(exposure)
        if self._hard_optics:
            self._canvas = HardCanvas(mode.width, mode.height)
        return mode

    def spots_px(self, t_ns: int) -> ArrayLike:
        start_ns, world = self._programme.at(t_ns)
        if world is not self._world or t_ns not in self._ahead:
            viewer = world.viewers[self._index]
            times_ns = t_ns + round(1e9 / viewer.rate_hz) * np.arange(round(AHEAD_S * viewer.rate_hz))
            glints = np.tile(np.reshape(viewer.glints_px, (1, -1, 2)), (len(times_ns), 1, 1))
            xy = np.concatenate([world.pixels(viewer, (times_ns - start_ns) / 1e9), glints], axis=1)
            xy += self._rng.normal(0, viewer.noise_px, xy.shape)
            self._world, self._ahead = world, dict(zip(times_ns.tolist(), xy, strict=True))
        return self._ahead[t_ns]


class StageImu(SimulatedImu):
    def __init__(self, programme: Programme) -> None:
        super().__init__(SimulatedImuOptions())
        self._programme = programme

    def read(self) -> ImuBatch:
        batch = super().read()
        if not len(batch.t_ns):
            return batch
        start_ns, world = self._programme.at(int(batch.t_ns[-1]))
        tool = world.actor(stage.TOOL.name)
        assert tool.body.imu
        return ImuBatch(
            batch.t_ns, tool.imu.measure(tool.body.imu, tool.motion, (batch.t_ns - start_ns) / 1e9, self._rng)
        )


def main() -> None:
    logging.disable()  # the host reports every fault, as it does for any node
    name, port, key, hard_optics = json.loads(sys.stdin.readline())
    programme = Programme()
    spec = NodeFile(name, "127.0.0.1", bytes.fromhex(key), port)
    if name in stage.CAMERAS:
        camera = StageCamera(programme, list(stage.CAMERAS).index(name), hard_optics)
        spec = replace(spec, camera=camera, settings=CameraSettings(background="local" if hard_optics else "dark"))
    else:
        spec = replace(spec, imus={name: StageImu(programme)})

    def follow() -> None:
        for line in sys.stdin:
            programme.add(*json.loads(line))
        os._exit(0)

    threading.Thread(target=follow, daemon=True).start()
    while True:
        with suppress(RestartProcess):
            Node(spec, supervised=False).run()


if __name__ == "__main__":
    main()
