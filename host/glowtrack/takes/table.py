"""Writing tables of numbers and names as delimited text."""

from collections.abc import Mapping
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from glowtrack_native.formats.csv_out import EXACT, INTEGER, SECONDS, TEXT, format_rows

__all__ = ["EXACT", "INTEGER", "SECONDS", "TEXT", "TableWriter", "cell", "name_of"]

GUARDED = ("=", "+", "-", "@", "'")  # a spreadsheet runs a cell that begins with one of the first four


def cell(name: str) -> str:
    """A name as a CSV cell that a spreadsheet shows as text. `name_of` undoes the guard."""
    text = "'" + name if name.startswith(GUARDED) else name
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in '",;\t\n') else text


def name_of(text: str) -> str:
    """The name in a cell whose quotes are already gone."""
    text = text.strip()
    return text[1:] if text.startswith("'") and text[1:].startswith(GUARDED) else text


class TableWriter:
    """`columns` maps each heading to a style: a number of decimals, EXACT, INTEGER, SECONDS or TEXT.

    NaN is written as `gap`.
    """

    def __init__(
        self, file: IO[bytes], columns: Mapping[str, int], delimiter: str = ",", header: bool = True, gap: bytes = b""
    ) -> None:
        self._file, self._delimiter, self._gap = file, delimiter, gap
        self._styles = np.array(list(columns.values()), np.int64)
        self._codes: dict[str, int] = {}
        self._texts: list[bytes] = []
        if header:
            file.write(delimiter.join(columns).encode() + b"\n")

    def code(self, name: str) -> int:
        """What stands for this name in a TEXT column."""
        if name not in self._codes:
            self._codes[name] = len(self._texts)
            self._texts.append(cell(name).encode())
        return self._codes[name]

    def write(self, *parts: ArrayLike) -> None:
        """Writes n rows. Each part, (n,) or (n, k), fills the next columns, which are all floats or all not."""
        arrays = [np.asarray(part) for part in parts]
        if len(arrays[0]) == 0:
            return
        rows = np.empty((len(arrays[0]), len(self._styles)), np.int64)
        column = 0
        for array in arrays:
            block = array.reshape(len(rows), -1)
            target = rows.view(float) if self._styles[column] >= EXACT else rows
            target[:, column : column + block.shape[1]] = block
            column += block.shape[1]
        assert column == len(self._styles)
        self._file.write(format_rows(rows, self._styles, self._texts, self._delimiter, self._gap))
