"""ROS's older INI form, which is also camera_calibration's ost.txt: sections of keys, each above its numbers."""

import re
from pathlib import Path

from glowtrack.calibration.interchange.documents import NUMBER
from glowtrack.calibration.interchange.values import Reading, Table
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError

MARK = re.compile(r"(?mi)^[ \t]*camera matrix[ \t]*$")
Section = dict[str, list[float]]


def read(text: str, path: Path) -> Reading:
    """A stereo pair's file has an [image] section before each camera's."""
    cameras, image = [], Table({}, ("width", "height"), f"{path}: [image]")
    for name, section in _sections(text, path):
        if name.lower() == "image":
            sizes = {key: values[0] if len(values) == 1 else values for key, values in section.items()}
            image = Table(sizes, ("width", "height"), f"{path}: [image]")
        elif name.lower() != "externals":  # which ROS does not read either
            table = Table(section, ("camera matrix", "distortion"), f"{path}: [{name}]")
            lens = table.lens(table.numbers("camera matrix", 3, 3), table.numbers("distortion"), "opencv")
            cameras.append(Camera(name, image.count("width"), image.count("height"), lens))
    return Reading("ROS", cameras)


def _sections(text: str, path: Path) -> list[tuple[str, Section]]:
    sections: list[tuple[str, Section]] = []
    values: list[float] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("[") and line.endswith("]"):
            sections.append((line[1:-1].strip(), {}))
        elif sections and (content := line.partition("#")[0].strip()):
            if content[0].isalpha():
                values = sections[-1][1].setdefault(content, [])
                continue
            for word in content.split():
                if not NUMBER.fullmatch(word):
                    raise GlowtrackError(f"{path}, line {number}: {word[:40]!r} is no number. Write it like -0.25.")
                values.append(float(word))
    return sections
