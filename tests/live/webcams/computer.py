"""A computer whose devices are files. As under uvcvideo, each camera takes the two lowest free numbers."""

import errno
import itertools
import json

RATES = {("YUYV", 640, 480): 30, ("YUYV", 1280, 720): 10, ("MJPG", 640, 480): 30, ("MJPG", 1280, 720): 30}


class Device:
    def __init__(self, path):
        vars(self).update(json.loads(path.read_text()))
        if self.locked:
            raise PermissionError(errno.EACCES, "Permission denied")

    def fourccs(self):
        return ["H264", "YUYV", "MJPG"]

    def modes(self, fourcc):
        return [(*size, fps) for (kind, *size), top in RATES.items() for fps in (top, 5) if kind == fourcc]

    def close(self):
        pass


class Computer:
    def __init__(self, root):
        self.dev, self.sys, self._ports = root / "dev", root / "sys", {}
        self.dev.mkdir()

    def plug(self, port, serial="", model="Desk Camera", locked=False):
        """Returns its device. A port that is a number is a USB port."""
        bus = f"usb-0000:00:14.0-{port}" if isinstance(port, int) else port
        interface = self.sys / f"devices/{port}/interface"
        interface.mkdir(parents=True, exist_ok=True)
        (interface.parent / "serial").unlink(missing_ok=True)
        if serial:
            (interface.parent / "serial").write_text(f"{serial}\n")
        free = (path for number in itertools.count() if not (path := self.dev / f"video{number}").exists())
        paths = list(itertools.islice(free, 2))
        for path, captures in zip(paths, (True, False), strict=True):
            (self.sys / path.name).mkdir(exist_ok=True)
            (self.sys / path.name / "device").symlink_to(interface)
            (self.sys / "new").write_text(
                json.dumps({"card": model, "bus": bus, "captures": captures, "locked": locked})
            )
            (self.sys / "new").rename(path)  # whole, since a keeper's thread may be looking
        self._ports.setdefault(port, []).extend(paths)
        return paths[0]

    def unplug(self, *ports):
        for path in itertools.chain(*map(self._ports.pop, ports)):
            path.rename(self.sys / f"gone-{path.stat().st_ino}")  # so that the next has another inode, as in /dev
            (self.sys / path.name / "device").unlink()
