"""One history of named steps for all the files of a folder, with undo and redo.

Whatever changes a rig's files does so inside `recorded`. An edit that was made any other way becomes a step when it
is noticed, so no version is ever overwritten without a copy.
"""

import fcntl
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from glowtrack.calibration.journal import Change, Journal, Step
from glowtrack.rig.files import save_bodies, save_cameras
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack_edge.atomic import check_writable
from glowtrack_edge.errors import GlowtrackError


@contextmanager
def recorded(name: str, *paths: Path, automatic: bool = False) -> Iterator[None]:
    """Makes one step of whatever the block does to these files. If the block fails, they are put back.

    Other writers wait meanwhile, so read the files inside the block. It cannot be nested. `automatic` steps that
    follow each other become one, and leave what can be redone alone.
    """
    with ExitStack() as stack:
        for folder in sorted({path.parent.resolve() for path in paths}):
            own = [path for path in paths if path.parent.resolve() == folder]
            stack.enter_context(_recorded_in(folder, name, own, automatic))
        yield


def replace_cameras(
    path: Path,
    cameras: Iterable[Camera],
    floor: bool | None = None,
    step: str = "change the cameras",
    automatic: bool = False,
) -> None:
    with recorded(step, path, automatic=automatic):
        save_cameras(path, cameras, floor)


def replace_bodies(path: Path, bodies: Iterable[Body], step: str = "change the bodies") -> None:
    with recorded(step, path):
        save_bodies(path, bodies)


def replace_rig(rig: Rig, cameras_path: Path | None, bodies_path: Path | None, step: str) -> None:
    """Saves the parts that have a path, as one step."""
    with recorded(step, *filter(None, (cameras_path, bodies_path))):
        if cameras_path:
            save_cameras(cameras_path, rig.cameras, rig.floor)
        if bodies_path:
            save_bodies(bodies_path, rig.bodies)


def steps(target: Path) -> tuple[list[Step], list[Step]]:
    """What can be undone and what can be redone, in a folder or of a file. The next of each is last."""
    folder, file = _split(target)
    journal = Journal(folder)
    if not journal.steps.writing and not journal.steps.restoring:
        _notice_edits(journal)
    return _of(journal.steps.done, file), _of(journal.steps.undone, file)


def undo(target: Path) -> Step:
    """Takes back the latest step of a folder, or the latest that changed a file."""
    folder, file = _split(target)
    with _opened(folder) as journal:
        done = journal.steps.done
        if not _of(done, file):
            raise GlowtrackError(
                f"there is nothing to undo: {target} has no earlier calibration. "
                "Name the rig's folder, or the file that a command wrote."
            )
        step = _of(done, file)[-1]
        index = max(index for index, each in enumerate(done) if each is step)
        if later := [each for each in done[index + 1 :] if each.files.keys() & step.files.keys()]:
            raise GlowtrackError(f'"{later[-1].name}" builds on "{step.name}". Name the folder, to undo that first.')
        journal.steps.undone.append(done.pop(index))
        _restore(journal, {name: Change(change.after, change.before) for name, change in step.files.items()})
    return step


def redo(target: Path) -> Step:
    """Does the step again that was undone last. A new step of the user's ends that chance."""
    folder, _ = _split(target)
    with _opened(folder) as journal:
        if not journal.steps.undone:
            raise GlowtrackError(f"there is nothing to redo: no step of {target} was undone since its last change.")
        step = journal.steps.undone.pop()
        # An automatic save may have come between.
        step = replace(step, files={name: Change(journal.version(name), c.after) for name, c in step.files.items()})
        journal.steps.done.append(step)
        _restore(journal, step.files)
    return step


def _split(target: Path) -> tuple[Path, str | None]:
    folder, file = (target, None) if target.is_dir() else (target.parent, target.name)
    if not folder.is_dir():
        raise GlowtrackError(f"there is no {target}. Name the rig's folder, or the file that a command wrote.")
    return folder, file


def _of(every: list[Step], file: str | None) -> list[Step]:
    return [step for step in every if file is None or file in step.files]


@contextmanager
def _opened(folder: Path) -> Iterator[Journal]:
    """Locked, and up to date with the files."""
    lock = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(lock, fcntl.LOCK_EX)
        journal = Journal(folder)
        if journal.steps.restoring:
            _finish_restoring(journal)
        if killed := journal.steps.writing:
            _finish_writing(journal, replace(killed, name=f"{killed.name} (interrupted)"))
        _notice_edits(journal)
        yield journal
    finally:
        os.close(lock)


@contextmanager
def _recorded_in(folder: Path, name: str, paths: list[Path], automatic: bool) -> Iterator[None]:
    for path in paths:
        check_writable(path)
    folder.mkdir(parents=True, exist_ok=True)
    with _opened(folder) as journal:
        before = {path.name: journal.version(path.name) for path in paths}
        step = Step(name, round(time.time(), 3), {file: Change(old, old) for file, old in before.items()}, automatic)
        journal.steps.writing = step
        journal.save()
        try:
            yield
        except BaseException:
            for file, old in before.items():
                if journal.version(file) != old:
                    journal.put(file, old)
            raise
        finally:
            _finish_writing(journal, step)


def _finish_writing(journal: Journal, begun: Step) -> None:
    changes = {name: Change(change.before, journal.version(name)) for name, change in begun.files.items()}
    changes = {name: change for name, change in changes.items() if change.before != change.after}
    held, spent = journal.steps, [begun]
    if changes and not begun.automatic:
        held.undone.clear()
    elif changes:
        spent += [step for step in held.undone if step.automatic]
        held.undone = [step for step in held.undone if not step.automatic]
        if held.done and held.done[-1].automatic:
            spent.append(last := held.done.pop())
            changes = last.files | {n: Change(last.files.get(n, c).before, c.after) for n, c in changes.items()}
    if changes:
        held.done.append(replace(begun, files=changes))
    held.writing = None
    journal.save(tuple(spent))


def _restore(journal: Journal, changes: dict[str, Change]) -> None:
    for name, change in changes.items():  # whatever would fail, fails before anything changes
        check_writable(journal.folder / name)
        if change.after:
            journal.content(change.after)
    journal.steps.restoring = changes
    journal.save()
    _finish_restoring(journal)


def _finish_restoring(journal: Journal) -> None:
    for name, change in journal.steps.restoring.items():
        if journal.version(name) == change.before:
            journal.put(name, change.after)
    journal.steps.restoring = {}
    journal.save()


def _notice_edits(journal: Journal) -> None:
    held = journal.steps
    expected = {name: change.before for step in held.undone for name, change in step.files.items()}
    expected |= {name: change.after for step in held.done for name, change in step.files.items()}
    for name, version in expected.items():
        if (now := journal.version(name)) != version:
            verb = "edit" if now else "remove"
            held.done.append(Step(f"{verb} {name} by hand", round(time.time(), 3), {name: Change(version, now)}))
            held.undone = [] if _of(held.undone, name) else held.undone
