"""glowtrack export"""

from typing import Literal

from glowtrack.cli.options import OtherFiles, Output, TakePath, TakeUp
from glowtrack.cli.progress import progress_bar
from glowtrack.takes.csv_take import BLOBS
from glowtrack.takes.exports.c3d import write_c3d
from glowtrack.takes.exports.csv_folder import export_csv_take
from glowtrack.takes.exports.trajectories import Trajectories
from glowtrack.takes.exports.trc import write_trc
from glowtrack.takes.exports.tum import tum_paths, write_tum
from glowtrack.takes.offline import tracked, write_recording
from glowtrack.takes.take import Take, read_take
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import did_you_mean

MARKERS, POSES = (".c3d", ".trc"), (".tum", ".txt")
SKELETONS = (".bvh", ".glb", ".gltf")
ENDINGS = (*MARKERS, *POSES, *SKELETONS, ".mcap", ".csv", "")
MAX_RATE_HZ = 10_000


def run(
    take: TakePath,
    /,
    *,
    output: Output,
    files: OtherFiles | None = None,
    take_up: TakeUp = None,
    up: Literal["z", "y"] = "z",
    rate: float | None = None,
    labels: Literal["prefixed", "bare"] = "prefixed",
    body: str | None = None,
    tracked_only: bool = False,
    smooth: bool = False,
    angles: bool = False,
) -> None:
    """Write a take for another program, in the format that the output's ending names.

    Parameters
    ----------
    output
        .c3d or .trc for markers, .tum for poses, .bvh, .glb or .gltf for people, .mcap for a recording, and .csv or
        a folder for a CSV take.
    up
        C3D, TRC and TUM: the axis that points up. OpenSim wants y.
    rate
        C3D, TRC, BVH and glTF: frames a second, if not the cameras' own.
    labels
        C3D and TRC: body:label, or the bare label, by which OpenSim finds a model's markers.
    body
        The one body or person to write. Otherwise in TUM and BVH each gets a file.
    tracked_only
        TUM: leave out inertial and predicted poses.
    smooth
        Correct each pose and label by later data too, and close gaps from both ends.
    angles
        CSV: write people's joint angles, and not a take.
    """
    ending = "" if output.is_dir() else output.suffix.lower()
    if ending not in ENDINGS:
        raise GlowtrackError(f"{output}: there is no format {ending}. End the name with {', '.join(ENDINGS[:-1])}.")
    of_people = SKELETONS + (".csv",) * angles
    for flag, given, endings in (
        ("--up", up != "z", MARKERS + POSES),
        ("--rate", rate is not None, MARKERS + SKELETONS),
        ("--labels", labels != "prefixed", MARKERS),
        ("--body", body is not None, POSES + of_people),
        ("--tracked-only", tracked_only, POSES),
        ("--smooth", smooth, MARKERS + POSES + of_people),
        ("--angles", angles, (".csv",)),
    ):
        if given and ending not in endings:
            raise GlowtrackError(f"{flag} is for {', '.join(endings)} files, not for {output}. Leave it out.")
    if rate is not None and not 0 < rate <= MAX_RATE_HZ:
        raise GlowtrackError(f"--rate is {rate:g}. Give frames a second, above 0 and up to {MAX_RATE_HZ}.")
    with progress_bar("Exporting") as progress:
        opened = read_take(take, **vars(files or OtherFiles()), up=take_up)
        if output.exists() and output.samefile(opened.data_path):
            raise GlowtrackError(f"{output} is the take itself. Name another file.")
        if ending in (".mcap", ".csv", "") and not angles:
            opened.need_blobs("written as a recording or a CSV take")
        if ending in of_people:
            from glowtrack.takes.exports.skeletons import export_skeletons  # scipy is slow to import

            wrote = export_skeletons(output, opened, tracked(opened, progress, smooth), body, rate)
        elif ending in MARKERS:
            markers = Trajectories(tracked(opened, progress, smooth), take, rate, up == "y", labels == "bare")
            (write_c3d if ending == ".c3d" else write_trc)(output, markers)
            wrote = (
                f"{output}: {len(markers.labels)} markers in {markers.count:,} frames at {markers.rate_hz:.6g} Hz, "
                f"from rig time {markers.start_ns / 1e9:.6f} s"
            )
        elif ending in POSES:
            paths = tum_paths(output, _chosen_bodies(opened, body))
            write_tum(paths, tracked(opened, progress, smooth), tracked_only, up == "y")
            wrote = ", ".join(map(str, paths.values()))
        elif ending == ".mcap":
            write_recording(opened, output, progress)
            wrote = str(output)
        else:
            blobs_path = output if ending else output / BLOBS
            export_csv_take(blobs_path, opened, progress)
            wrote = f"{blobs_path}, and the take's other files beside it. For poses as CSV, use `glowtrack track`"
    print(f"Wrote {wrote}.")


def _chosen_bodies(take: Take, body: str | None) -> list[str]:
    names = [each.name for each in take.whole_rig().posed]
    if not names:
        raise GlowtrackError(f"{take.path} has no bodies, and so no poses. Name a bodies file with --bodies.")
    if body is not None and body not in names:
        mend = did_you_mean(body, names) or f" Choose from {', '.join(names)}."
        raise GlowtrackError(f"--body: {take.path} has no body {body!r}.{mend}")
    return names if body is None else [body]
