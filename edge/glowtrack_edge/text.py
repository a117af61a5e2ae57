"""The one place that decodes the text files that people edit, however their editor or spreadsheet saved them."""

import codecs
import json
import re
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from glowtrack_edge.errors import GlowtrackError

MAX_TEXT_BYTES = 16 << 20  # of a file that is read whole: JSON and TOML
BLOCK_BYTES = 1 << 20
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    if start[:4].count(0) == 2:  # ASCII in UTF-16 without a mark
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def text_blocks(path: Path) -> Iterator[str]:
    """A file's text in pieces of bounded size, without a byte-order mark, and with every line ending as "\\n"."""
    line, held = 1, ""
    try:
        with path.open("rb") as file:
            start = file.read(BLOCK_BYTES)
            decoder = codecs.getincrementaldecoder(_encoding(start))()
            for data in chain([start], iter(partial(file.read, BLOCK_BYTES), b""), [b""]):
                text = held + decoder.decode(data, final=not data)
                held = "\r" if data and text.endswith("\r") else ""  # its "\n" may open the next block
                if "\r" in text:
                    text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
                if "\0" in text:
                    line += text.count("\n", 0, text.index("\0"))
                    raise GlowtrackError(f"{path}, line {line}: this is not text. Save it as plain text in UTF-8.")
                line += text.count("\n")
                yield text
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        raise GlowtrackError(
            f"{path}, line {line}: byte 0x{error.object[error.start]:02x} is not {error.encoding.upper()}, and "
            "the file does not say what it is. Save it as plain text in UTF-8."
        ) from None
    except OSError as error:
        raise GlowtrackError(f"cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A whole file, decoded as `text_blocks` does."""
    text = ""
    for block in text_blocks(path):
        text += block
        if len(text) > limit:
            raise GlowtrackError(f"{path} is over the limit of {limit >> 20} MB. Is it the right file?")
    return text


def _hint(line: str) -> str:
    """The mend for the commonest slips of hand-typed JSON and TOML."""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return 'Type straight quotes (") in place of the curly ones.'
    if "\xa0" in line:
        return "Type plain spaces in place of the no-break ones."
    if re.search(r"[:=]\s*-?\d+,\d", line):
        return "Write decimals with a point."
    return "Fix the text there."


def read_json(path: Path) -> Any:
    """A JSON file. A key that stands twice in one object is refused, since either value may be the one meant."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise GlowtrackError(f"{path}: the key {key!r} stands twice in one object. Remove one.")
            found[key] = value
        return found

    text = read_text(path)
    if not text.strip():
        raise GlowtrackError(f"{path} is empty. Restore it, or make it again.")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        before, after = text[: error.pos].rstrip(), text[error.pos :]
        if (before.endswith(",") and after[:1] in ("]", "}")) or "trailing comma" in error.msg:
            mend = "Remove the comma before the closing bracket."
        elif after.startswith(("//", "/*", "#")):
            mend = 'JSON has no comments: put yours in a key such as "note".'
        else:
            mend = _hint(text.split("\n")[error.lineno - 1])
        raise GlowtrackError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). {mend}"
        ) from None
    except (RecursionError, ValueError):
        raise GlowtrackError(f"{path} nests too deeply or has an endless number. Is it the right file?") from None


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        raise GlowtrackError(f"{path} is not valid TOML: {error}. {_hint(line)}") from None


def check_format(found: object, newest: int, source: object) -> None:
    """Refuses a format version that this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        raise GlowtrackError(f"{source}: format is {found!r}, but must be a whole number. Set it to {newest}.")
    if found > newest:
        raise GlowtrackError(
            f"{source} has format {found}, and this glowtrack reads up to format {newest}. Update glowtrack."
        )


def closest(word: str, choices: Iterable[str], likeness: float = 0.7) -> str | None:
    """The choice that `word` is probably a misspelling of."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold()[:200], folded, 1, likeness)
    return folded[matches[0]] if matches else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message, with its leading space, or nothing."""
    match = closest(word, choices)
    return f" Did you mean {match!r}?" if match else ""
