"""Replacing a file so that a crash leaves either the old content or the new."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glowtrack_edge.errors import GlowtrackError


def check_writable(path: Path) -> None:
    """Refuses what `replacing` would, so that a caller can find out before long work."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise GlowtrackError(f"cannot write {path}: it is a folder or a device. Name a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise GlowtrackError(f"cannot write {path}: it is read-only. Name another file, or allow it with chmod u+w.")
    folder = next(each for each in target.parents if each.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise GlowtrackError(f"cannot write {path}: {folder} is no folder that you may write in. Name another.")


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yields an empty file beside `path`, with the same ending, which takes its place if the block succeeds.

    A link is followed, and a file that exists keeps its permissions; a new one gets `mode` less the umask.
    """
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.stem[:100]}.{secrets.token_hex(4)}{target.suffix}")
    try:
        check_writable(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(mode, exist_ok=False)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise GlowtrackError(f"cannot write {path}: {error.strerror or error}") from error


def write_file(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Replaces `path` with `content`. Text is written as UTF-8."""
    with replacing(path, mode) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
