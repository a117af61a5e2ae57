"""A real node whose camera is shown a board in one place after another. Run it with a rig folder."""

import sys
from contextlib import contextmanager
from pathlib import Path

from glowtrack.rig.folder import RigFolder
from glowtrack_edge import commands
from glowtrack_edge.cameras.base import Capture
from glowtrack_edge.cameras.simulated import SimulatedCamera, SimulatedOptions
from glowtrack_edge.cli import run_node
from glowtrack_edge.node import Node
from glowtrack_edge.node_file import NodeFile
from glowtrack_edge.picture import HeldPicture
from tests.calibration.lens.boards import BARREL, SIZE, charuco, pictures


class Holder(SimulatedCamera):
    """Holds each place for two pictures, however long they take on a busy machine."""

    def __init__(self):
        super().__init__(SimulatedOptions(*SIZE, fps=30))
        self._images, self._taken = pictures(BARREL, charuco(), 22), 0

    @contextmanager
    def capture(self, timeout_s):
        number, t_ns = self._metronome.wait()
        yield Capture(self._images[self._taken // 2 % len(self._images)], t_ns, number)

    def held_picture(self, take):
        def counted():
            frame = take()
            self._taken += 1
            return frame

        return HeldPicture(counted)


if __name__ == "__main__":
    folder, camera = RigFolder(Path(sys.argv[1])), Holder()
    commands.HeldPicture = camera.held_picture
    node = Node(NodeFile("door", "127.0.0.1", folder.key(), folder.config().host.port, camera=camera))
    print("ready", flush=True)
    run_node(node)
