"""How a folder's history is stored: a list of steps, and plain copies of the files, named by their content."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec

from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import check_format, read_json

HISTORY, STEPS = "calibration-history", "steps.json"
FORMAT = 1
NUMBERED_COPY = re.compile(r"(\d+)-before-(.+)")  # all that a history held before it had steps

FileName = Annotated[str, msgspec.Meta(pattern=r"^[^/\x00]+$")]
Version = FileName | None  # the name of a copy, or None while the file does not exist


class Change(msgspec.Struct, frozen=True):
    before: Version
    after: Version


class Step(msgspec.Struct, frozen=True, omit_defaults=True):
    name: str
    time: float  # Unix time
    files: dict[FileName, Change]
    automatic: bool = False


class Steps(msgspec.Struct):
    """`writing` and `restoring` are set only while files are being replaced, so a later reader can tell of a kill."""

    format: int = FORMAT
    done: list[Step] = []
    undone: list[Step] = []  # the next to redo is last
    writing: Step | None = None
    restoring: dict[FileName, Change] = {}
    numbered: int = 0  # the last numbered copy that has become a step


class Journal:
    """Nothing is written until `save`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._store = folder, folder / HISTORY
        self._unsaved: dict[str, bytes] = {}
        self.steps = self._read()
        self._adopt_numbered_copies()

    def version(self, name: str, source: Path | None = None) -> Version:
        """Of what the file holds now, or of what `source` holds in its place."""
        path = source or self.folder / name
        if not path.is_file():
            return None
        content = path.read_bytes()
        version = f"{hashlib.sha256(content).hexdigest()[:12]}-{name}"
        self._unsaved[version] = content
        return version

    def content(self, version: str) -> bytes:
        if version not in self._unsaved and not (self._store / version).is_file():
            raise GlowtrackError(f"{self._store / version} has been removed, so the history cannot go there.")
        return self._unsaved[version] if version in self._unsaved else (self._store / version).read_bytes()

    def put(self, name: str, version: Version) -> None:
        if version is None:
            (self.folder / name).unlink(missing_ok=True)
        else:
            write_file(self.folder / name, self.content(version))

    def save(self, spent: tuple[Step, ...] = ()) -> None:
        """Copies go first, so the list never names one that is missing. Those that only `spent` needed are removed."""
        steps = self.steps
        needed = _versions(*steps.done, *steps.undone, *filter(None, [steps.writing]))
        for version in needed & self._unsaved.keys():
            if not (self._store / version).exists():
                write_file(self._store / version, self._unsaved[version])
        write_file(self._store / STEPS, msgspec.json.format(msgspec.json.encode(steps), indent=1) + b"\n")
        for version in _versions(*spent) - needed:
            (self._store / version).unlink(missing_ok=True)
        if steps == Steps() and [path.name for path in self._store.iterdir()] == [STEPS]:  # a refusal leaves no trace
            (self._store / STEPS).unlink()
            with suppress(OSError):
                self._store.rmdir()

    def _read(self) -> Steps:
        path = self._store / STEPS
        if not path.exists():
            return Steps()
        afresh = "To start a new history, move that file away."
        try:
            document = read_json(path)
            if isinstance(document, dict):
                check_format(document.get("format", FORMAT), FORMAT, path)
            return msgspec.convert(document, Steps)
        except GlowtrackError as error:
            raise GlowtrackError(f"{error} {afresh}") from None
        except msgspec.ValidationError as error:
            raise GlowtrackError(f"{path} is damaged: {error}. {afresh}") from None

    def _adopt_numbered_copies(self) -> None:
        matches = ((NUMBERED_COPY.fullmatch(copy.name), copy) for copy in self._store.glob("*-before-*"))
        copies = sorted((int(match[1]), match[2], copy) for match, copy in matches if match and len(match[1]) < 12)
        copies = [each for each in copies if each[0] > self.steps.numbered]
        for index, (number, name, copy) in enumerate(copies):
            following = next((later for _, file, later in copies[index + 1 :] if file == name), None)
            change = Change(self.version(name, copy), self.version(name, following))
            self.steps.done.append(Step(f"change {number} to {name}", copy.stat().st_mtime, {name: change}))
            self.steps.numbered = number


def _versions(*steps: Step) -> set[str]:
    changes = [change for step in steps for change in step.files.values()]
    return {version for change in changes for version in (change.before, change.after) if version}
