"""glowtrack person define, list, rename and remove"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.cli.options import CaptureSeconds, OptionalOutput, OtherCameras, OtherRig, TakeOrRig, TakeUp
from glowtrack.cli.sources import Source, calibrated, file_to_edit, tell_written
from glowtrack.people.roster import check_no_body, remove_person, rename_person, save_person, saved_people
from glowtrack.rig.folder import PEOPLE, RigFolder
from glowtrack.rig.model import Rig
from glowtrack.rig.people_file import check_person_name
from glowtrack.takes.markers.table import MarkerEvents
from glowtrack.takes.take import read_markers
from glowtrack_edge.atomic import check_writable
from glowtrack_edge.errors import GlowtrackError

PROMPT = "Stand for two seconds with the arms out and the palms down, then move every joint."
RigOrFile = Annotated[Path, Parameter(help="A rig folder, a take's folder, or a people file.")]


def define(
    name: str,
    take: TakeOrRig = Path(),
    /,
    *,
    marker_set: Annotated[str, Parameter(name="--set")],
    output: OptionalOutput = None,
    up: TakeUp = None,
    subject: str | None = None,
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    seconds: CaptureSeconds = 20.0,
) -> None:
    """Fit a skeleton to a person, and add it to a people file.

    The take is a labelled C3D or TRC file, or any take in which the person stands in a T or A pose and then moves.

    Parameters
    ----------
    name
        What to call the person. A person of that name is replaced.
    marker_set
        plug-in-gait-39, cmu-41, vicon-53 or a marker-set file.
    output
        The people file to write. By default that of the rig or take.
    subject
        Whose labels to use, in a file that has several people's.
    """
    from glowtrack.people.defining import define_person, lesson_from_events  # scipy is slow to import
    from glowtrack.people.labelled import better_set, lesson_from_labels
    from glowtrack.people.marker_sets import load_marker_set

    check_person_name(name, "the person's name")
    chosen, table = load_marker_set(marker_set), read_markers(take, up)
    source = Source(take, cameras, None, rig) if table is None else None
    path = _output(output, rig or (take if take.is_dir() or (source and source.live) else None))
    check_no_body(path, name)
    hint = better_set(chosen, table.labels) if table else ""
    lesson = lesson_from_labels(name, chosen, table.labels, table.xyz, subject, take) if table else None
    if table is None and subject:
        raise GlowtrackError(f"--subject is for labelled C3D and TRC files, not for {take}. Leave it out.")
    if table and cameras:
        raise GlowtrackError(f"{take} holds 3D markers, which need no cameras. Leave --cameras out.")
    gathered = source.gather(seconds, PROMPT, prepare=calibrated, scene="warm-up") if source else None
    try:
        if gathered:
            lesson = lesson_from_events(gathered.rig, name, chosen, gathered.events)
        elif lesson is None:
            assert table
            if hint:
                raise GlowtrackError(f"it lacks the labels of {chosen.name}.")
            print(f"{take} lacks the labels of {chosen.name}, so its markers are taken as unlabelled.")
            lesson = lesson_from_events(Rig(), name, chosen, MarkerEvents(table))
        definition = define_person(name, chosen, lesson)
    except GlowtrackError as error:
        raise GlowtrackError(f"{'the live rig' if source and source.live else take}: {error}{hint}") from None
    save_person(path, definition.fit.person)
    tell_written(path, definition.report() + [hint.strip()] * bool(hint))


def show(*, rig: RigOrFile = Path()) -> None:
    """List the people of a rig."""
    path = _people_file(rig)
    for person in saved_people(path):
        worn = f" ({person.extra['set']})" if "set" in person.extra else ""
        print(f"{person.name}: {len(person.labels)} markers{worn} on {len(person.parts)} segments")
    if not saved_people(path):
        print("There are no people yet. Add one with `glowtrack person define`.")


def rename(old: str, new: str, /, *, rig: RigOrFile = Path()) -> None:
    """Give a person another name."""
    rename_person(path := _people_file(rig), old, new)
    tell_written(path)


def remove(name: str, /, *, rig: RigOrFile = Path()) -> None:
    """Remove a person."""
    remove_person(path := _people_file(rig), name)
    tell_written(path)


def _people_file(where: Path) -> Path:
    if where.suffix.lower() == ".json" and not where.exists():
        raise GlowtrackError(f"there is no people file {where}. `glowtrack person define` writes one.")
    return file_to_edit(where, PEOPLE)


def _output(output: Path | None, folder: Path | None) -> Path:
    if output is None and folder is None:
        raise GlowtrackError("name a people file to write with -o, or a rig with --rig.")
    path = output or (folder if folder and folder.is_dir() else RigFolder(folder or "").path) / PEOPLE
    if path.is_dir():
        raise GlowtrackError(f"{path} is a folder. Name a file to write, such as {path / PEOPLE}.")
    check_writable(path)
    try:
        saved_people(path)  # a file of another kind is refused before anybody has to move
    except GlowtrackError as error:
        raise GlowtrackError(f"the output exists, and is not replaced. {error}") from None
    return path
