"""Chooses the people of a take, and writes them as joint angles, BVH or glTF."""

from pathlib import Path

from glowtrack.takes.exports.angles import write_angles
from glowtrack.takes.exports.animation import animations
from glowtrack.takes.exports.bvh import write_bvh
from glowtrack.takes.exports.gltf import write_gltf
from glowtrack.takes.exports.tum import tum_paths
from glowtrack.takes.offline import Tracked
from glowtrack.takes.take import Take
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.options import suggest


def export_skeletons(path: Path, take: Take, batches: Tracked, person: str | None, rate_hz: float | None) -> str:
    """Returns what was written, in words."""
    names = [each.name for each in take.whole_rig().people]
    if not names:
        raise GlowtrackError(f"{take.path} has no people, and so no skeleton. Name a people file with --people.")
    if person is not None and person not in names:
        raise GlowtrackError(f"--body: {take.path} has no person {person!r}. {suggest(person, names)}")
    names = names if person is None else [person]
    if path.suffix.lower() == ".csv":
        write_angles(path, batches, names)
        return f"{path}: the joint angles of {', '.join(names)}"
    found, paths = animations(batches, names, take.path, rate_hz), [path]
    if path.suffix.lower() == ".bvh":
        paths = [tum_paths(path, names)[each.person.name] for each in found]
        for own, each in zip(paths, found, strict=True):
            write_bvh(own, each)
    else:
        write_gltf(path, found)
    return (
        f"{', '.join(map(str, paths))}: {len(found[0].root):,} frames at {found[0].rate_hz:.6g} Hz, "
        f"from rig time {found[0].start_ns / 1e9:.6f} s"
    )
