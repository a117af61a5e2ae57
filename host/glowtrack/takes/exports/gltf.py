"""glTF 2.0: each person is a skin with a stick figure on it, so that importers make an armature."""

import base64
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glowtrack.geometry.arrays import Floats
from glowtrack.takes.exports.animation import Animation
from glowtrack_edge.atomic import write_file

COMPONENTS = {"<f4": 5126, "<u2": 5123}
VERTICES = 34962  # the target of a view that holds vertex attributes
BONE_RADIUS_M = 0.025


class _Buffer:
    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def add(self, values: ArrayLike, kind: str, dtype: str = "<f4", **view: int) -> int:
        """Returns the accessor's index. Every element here is a multiple of four bytes, which keeps them aligned."""
        array = np.asarray(values).astype(dtype)
        array = array.reshape(len(array), -1)
        self.views.append({"buffer": 0, "byteOffset": len(self.data), "byteLength": array.nbytes, **view})
        self.data += array.tobytes()
        facts = {"bufferView": len(self.views) - 1, "componentType": COMPONENTS[dtype], "count": len(array)}
        self.accessors.append(facts | {"type": kind, "min": array.min(0).tolist(), "max": array.max(0).tolist()})
        return len(self.accessors) - 1


def write_gltf(path: Path, animations: list[Animation]) -> None:
    """Binary if the name ends with .glb."""
    buffer, document = _Buffer(), dict[str, Any](nodes=[], skins=[], meshes=[], scene=0, scenes=[{"nodes": []}])
    times = buffer.add(np.arange(len(animations[0].root)) / animations[0].rate_hz, "SCALAR")
    tracks = [track for animation in animations for track in _add_person(document, buffer, animation)]
    channels = [{"sampler": index, "target": target} for index, (target, _) in enumerate(tracks)]
    samplers = [{"input": times, "output": output} for _, output in tracks]
    document |= {
        "asset": {"version": "2.0", "generator": "glowtrack", "extras": {"start_time_s": animations[0].start_ns / 1e9}},
        "animations": [{"name": "take", "channels": channels, "samplers": samplers}],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{"byteLength": len(buffer.data)}],
    }
    if path.suffix.lower() != ".glb":
        document["buffers"][0]["uri"] = "data:application/octet-stream;base64," + base64.b64encode(buffer.data).decode()
        write_file(path, json.dumps(document))
        return
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    chunks = (
        struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(buffer.data), b"BIN") + buffer.data
    )
    write_file(path, struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks)


def _add_person(document: dict[str, Any], buffer: _Buffer, animation: Animation) -> list[tuple[dict[str, Any], int]]:
    """Returns the animation's targets, each with its accessor."""
    person, nodes, first = animation.person, document["nodes"], len(document["nodes"])
    origins = np.zeros((len(person.parts), 3))
    for index, (segment, parent) in enumerate(zip(person.segments, person.parents, strict=True)):
        nodes.append({"name": segment.name, "translation": animation.offsets[index].tolist()})
        if parent >= 0:
            nodes[first + parent].setdefault("children", []).append(first + index)
            origins[index] = origins[parent] + animation.offsets[index]
    bones = [*zip(person.parents[1:], animation.offsets[1:], strict=True), *animation.tips.items()]
    corners = np.concatenate([origins[index] + _spindle(tip) for index, tip in bones])
    one_each = np.eye(4)[np.zeros(len(corners), int)]
    carriers = np.repeat([index for index, _ in bones], len(corners) // len(bones))[:, None]
    attributes = {
        "POSITION": buffer.add(corners, "VEC3", target=VERTICES),
        "JOINTS_0": buffer.add(one_each * carriers, "VEC4", "<u2", target=VERTICES),
        "WEIGHTS_0": buffer.add(one_each, "VEC4", target=VERTICES),
    }
    unbinding = np.tile(np.eye(4), (len(origins), 1, 1))
    unbinding[:, 3, :3] = -origins  # matrices are stored by columns
    joints = list(range(first, len(nodes)))
    document["scenes"][0]["nodes"] += [first, len(nodes)]
    nodes.append({"name": person.name, "mesh": len(document["meshes"]), "skin": len(document["skins"])})
    document["meshes"].append({"primitives": [{"attributes": attributes}]})
    document["skins"].append(
        {"name": person.name, "joints": joints, "inverseBindMatrices": buffer.add(unbinding, "MAT4")}
    )
    return [({"node": first, "path": "translation"}, buffer.add(animation.root, "VEC3"))] + [
        ({"node": node, "path": "rotation"}, buffer.add(turns[:, [1, 2, 3, 0]], "VEC4"))
        for node, turns in zip(joints, animation.turns.swapaxes(0, 1), strict=True)
    ]


def _spindle(tip: Floats) -> Floats:
    """The corners of eight triangles, from the origin to `tip`."""
    across = np.linalg.svd(tip[None])[2][1:]
    across[1] *= np.sign(np.cross(*across) @ tip)
    ring = 0.2 * tip + BONE_RADIUS_M * np.concatenate([across, -across])
    return np.array([[ring[k], ring[k - 1], 0 * tip, ring[k - 1], ring[k], tip] for k in range(4)]).reshape(-1, 3)
