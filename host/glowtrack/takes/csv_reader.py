"""Reading a CSV file of timed rows as people save it: any delimiter, decimal mark, column order or title."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NoReturn

import numpy as np

from glowtrack.geometry.arrays import Ints
from glowtrack.takes.headings import OURS, QUANTITIES, UNKNOWN_UNIT, meaning, plain, scale_of
from glowtrack.takes.table import name_of
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import closest, text_blocks
from glowtrack_native.formats.csv_in import RowParser

TIME, DEVICE, VALUES = range(3)  # the words of a row; the values are the bits of float64s
DELIMITERS = ",;\t|"
HEADER_WITHIN_LINES, WIDEST_HEADER = 50, 500
LONGEST_ROW_BYTES = 1 << 16
COMMENT = re.compile(r"\s*#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?)")  # a spreadsheet's errors begin alike
UNIX_NS = re.compile(r"\d{19}")  # no other unit gives a time of so many digits


@dataclass(frozen=True)
class Layout:
    """A file's columns, in the order of a row's words."""

    columns: tuple[str, ...]
    optional: tuple[str, ...] = ()


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:LONGEST_ROW_BYTES].replace("\n", " ")], delimiter=delimiter, skipinitialspace=True))


class CsvReader:
    """Finds the header at once; `blocks` then gives the rows, in our units.

    `headings` has our name for each column that is read, and the file's own for the others.
    """

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self._layout = path, layout
        self._text = text_blocks(path)
        lines = next(self._text).split("\n", HEADER_WITHIN_LINES)
        index, self._delimiter = self._find_header(lines[:HEADER_WITHIN_LINES])
        self._header = _cells(lines[index], self._delimiter)
        stated = self._choose_columns(index + 1)
        self._first_line, self._first_text = index + 2, "\n".join(lines[index + 1 :])
        below = (line for line in self._first_text[:LONGEST_ROW_BYTES].split("\n") if line.strip(DELIMITERS + " "))
        cells = _cells(next(below, ""), self._delimiter)
        first_row = dict(zip(self.headings, cells, strict=False))
        self._units_row = cells if scale_of("time_s", plain(first_row.get("time_s", ""))) else []
        self.scales = {
            column: self._scale(column, scale, first_row.get(column, ""), index + 1)
            for column, scale in stated.items()
            if column in QUANTITIES
        }

    def fail(self, line: int, message: str) -> NoReturn:
        raise GlowtrackError(f"{self.path}, line {line}: {message}")

    def blocks(self, device_of: Callable[[str, int], int]) -> Iterator[tuple[Ints, Ints]]:
        """Rows in the file's order, and their line numbers. `device_of(name, line)` numbers each new name."""
        columns = self._layout.columns
        slots = [columns.index(heading) if heading in columns else -1 for heading in self.headings]
        self._parser = RowParser(
            slots, len(columns), self._delimiter, self._first_line,
            lambda text, line: device_of(name_of(text), line), self._explain, round(math.log10(self.scales["time_s"])),
        )  # fmt: skip
        rest = b""
        for text in chain([self._first_text], self._text, ["\n"]):
            rows, lines, rest = self._parser.parse(rest + text.encode())
            if len(rows):
                self._convert(rows, lines)
                yield rows, lines
            if len(rest) > LONGEST_ROW_BYTES:
                break
        if rest:
            self.fail(self._parser.line, 'this row does not end. Look for a quote (") that is not closed.')

    def _convert(self, rows: Ints, lines: Ints) -> None:
        for slot, column in enumerate(self._layout.columns[VALUES:], VALUES):
            if (scale := self.scales.get(column, 1)) != 1:
                values = rows.view(float)[:, slot]
                for index in np.flatnonzero(abs(values) > 1e300)[:1]:
                    self.fail(lines[index], f"{column} is out of range. Correct or remove the row.")
                values *= scale

    def _find_header(self, lines: list[str]) -> tuple[int, str]:
        """The first line, and its delimiter, that names the most of our columns, and then the most by our own names."""
        best, found = (0, 0), (0, ",")
        for index, line in enumerate(lines):
            for delimiter in DELIMITERS:
                cells = _cells(line, delimiter)[:WIDEST_HEADER]
                known = [each for cell in cells if (each := meaning(cell, self._layout.columns))]
                counts = len({each.column for each in known}), len({each.column for each in known if each.rank == OURS})
                if counts > best:
                    best, found = counts, (index, delimiter)
        if not best[0]:
            raise GlowtrackError(f"{self.path} has no header that glowtrack knows. Make it {self._expected()}")
        return found

    def _expected(self) -> str:
        time, device, *values = self._layout.columns
        return ",".join([device, time, *(value for value in values if value not in self._layout.optional)])

    def _choose_columns(self, line: int) -> dict[str, float | None]:
        """Sets `headings`. Returns each column's unit, where its heading states one."""
        meanings = [meaning(cell, self._layout.columns) for cell in self._header]
        self.headings, stated = list(self._header), {}
        for column in self._layout.columns:
            found = sorted(
                (each.rank, at, each.scale) for at, each in enumerate(meanings) if each and each[0] == column
            )
            if not found:
                if column in self._layout.optional:
                    continue
                unused = [plain(cell) for cell, each in zip(self._header, meanings, strict=True) if not each]
                stem = column.split("_")[0]
                near = next((heading for heading in unused if heading.startswith(stem)), closest(column, unused))
                hint = f" If {near!r} is that column, and in that unit, rename it." if near else ""
                self.fail(line, f"there is no column {column!r}. The header needs {self._expected()}.{hint}")
            (rank, at, stated[column]), *others = found
            if rank == UNKNOWN_UNIT:
                known = QUANTITIES[column].advice
                self.fail(line, f"{self._header[at]!r} is in a unit that glowtrack does not know. Give it in {known}.")
            if others and others[0][0] == rank:
                both = f"{self._header[at]!r} and {self._header[others[0][1]]!r}"
                self.fail(line, f"two columns are called {column!r}, or mean it: {both}. Rename or remove one.")
            self.headings[at] = column
        return stated

    def _scale(self, column: str, stated: float | None, below: str, line: int) -> float:
        """The size of a column's unit, by its heading or by the cell below it."""
        quantity = QUANTITIES[column]
        if self._units_row and plain(below):
            if (scale := scale_of(column, plain(below))) is None or stated not in (None, scale):
                advice = "Its heading says otherwise: correct one." if scale else f"Give it in {quantity.advice}."
                self.fail(line + 1, f"{column} is in {below.strip()!r}, by this row. {advice}")
            return scale
        if scale := stated or quantity.usual:
            return scale
        if column == "time_s" and UNIX_NS.fullmatch(below.strip()):
            return 1e-9
        heading = self._header[self.headings.index(column)]
        self.fail(line, f"{heading!r} does not say its unit. Add it in brackets: {quantity.advice}.")

    def _explain(self, row: bytes, line: int, column: int) -> None:
        """Refuses a row that the parser could not read, unless it is a comment, the header again, or units."""
        text = row.decode(errors="replace").lstrip("\ufeff")
        cells = [cell.strip() for cell in _cells(text, self._delimiter)]
        if self._repeats(cells, self._header) or self._repeats(cells, self._units_row):
            return
        time_column = self.headings.index("time_s")
        timed = time_column < len(cells) and re.fullmatch(r"[-+\d.,eE]+", cells[time_column])
        if COMMENT.match(text) and (time_column == 0 or not timed):  # a camera may be called #1
            return
        if column < 0:
            self.fail(line, f"the row {text[:60]!r} has no time_s. Give it one, or remove it.")
        if column >= len(self.headings):
            self.fail(
                line,
                f"the row has {len(cells)} cells and the header {len(self.headings)}. If commas are decimal marks, "
                "write points, or save the file with semicolons between the cells.",
            )
        value = cells[column] if column < len(cells) else text
        self.fail(line, f"{self.headings[column]} is {value[:40]!r}, {self._why_not_a_number(value, column)}")

    @staticmethod
    def _repeats(cells: list[str], known: list[str]) -> bool:
        return list(map(plain, cells)) == list(map(plain, known))

    def _why_not_a_number(self, value: str, column: int) -> str:
        if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", value, re.ASCII):
            return "which is not a plain number. Write it like -1234.5, with no unit or thousands mark."
        mark = chr(self._parser.mark)
        if self.headings[column] == "time_s" and abs(float(value.replace(",", "."))) > 9e9 / self.scales["time_s"]:
            unit = "seconds" if self.scales["time_s"] == 1 else "the unit in its heading"
            return f"which is too large for {unit}. Name the right one there, as in time_ms or time_ns."
        if ("." in value or "," in value) and mark not in value and "e" not in value.lower():
            return "but other numbers use another decimal mark. Use one mark throughout, and no thousands mark."
        return "which is out of range, or has another decimal mark than the rest. Correct or remove the row."
