"""Reading a CSV file of timed rows as people save it: any delimiter, decimal mark, column order or title."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NoReturn

from glowtrack.geometry.arrays import Ints
from glowtrack.takes.table import name_of
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import closest, text_blocks
from glowtrack_native.formats.csv_in import RowParser

TIME, DEVICE, VALUES = range(3)  # the words of a row; the values are the bits of float64s
DELIMITERS = ",;\t|"
HEADER_WITHIN_LINES = 50
LONGEST_ROW_BYTES = 1 << 16
ACCELERATION, RATE = "m_?s_?2|m_s_s", "rad_?s|rad_s_1"
UNITS = {
    "time_s": "s|sec|seconds",
    **dict.fromkeys(("x_px", "y_px"), "px|pixels?"),
    **dict.fromkeys(("ax", "ay", "az"), ACCELERATION),
    **dict.fromkeys(("gx", "gy", "gz"), RATE),
}


@dataclass(frozen=True)
class Layout:
    """A file's columns, in the order of a row's words."""

    columns: tuple[str, ...]
    optional: tuple[str, ...] = ()


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:LONGEST_ROW_BYTES].replace("\n", " ")], delimiter=delimiter, skipinitialspace=True))


def _plain_cells(line: str, delimiter: str) -> list[str]:
    """Spelt as we spell headings, so that "Time (s)" is time_s."""
    return [re.sub(r"[\W_]+", "_", text.lower().replace("²", "2")).strip("_") for text in _cells(line, delimiter)]


def _headings(line: str, delimiter: str) -> list[str]:
    """A heading may spell out the unit that we expect."""
    return [re.sub(f"_({ACCELERATION}|{RATE})$", "", heading) for heading in _plain_cells(line, delimiter)]


class CsvReader:
    """Finds the header at once; `blocks` then gives the rows."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self._layout = path, layout
        self._text = text_blocks(path)
        lines = next(self._text).split("\n", HEADER_WITHIN_LINES)
        index, self._delimiter = self._find_header(lines[:HEADER_WITHIN_LINES])
        self.headings = _headings(lines[index], self._delimiter)
        self._first_line, self._first_text = index + 2, "\n".join(lines[index + 1 :])
        self._check_header(index + 1)

    def fail(self, line: int, message: str) -> NoReturn:
        raise GlowtrackError(f"{self.path}, line {line}: {message}")

    def blocks(self, device_of: Callable[[str, int], int]) -> Iterator[tuple[Ints, Ints]]:
        """Rows in the file's order, and their line numbers. `device_of(name, line)` numbers each new name."""
        columns = self._layout.columns
        slots = [columns.index(heading) if heading in columns else -1 for heading in self.headings]
        self._parser = RowParser(
            slots, len(columns), self._delimiter, self._first_line,
            lambda text, line: device_of(name_of(text), line), self._explain,
        )  # fmt: skip
        rest = b""
        for text in chain([self._first_text], self._text, ["\n"]):
            rows, lines, rest = self._parser.parse(rest + text.encode())
            if len(rows):
                yield rows, lines
            if len(rest) > LONGEST_ROW_BYTES:
                break
        if rest:
            self.fail(self._parser.line, 'this row does not end. Look for a quote (") that is not closed.')

    def _find_header(self, lines: list[str]) -> tuple[int, str]:
        """The first line, and its delimiter, that names the most of our columns."""
        best, found = 0, (0, ",")
        for index, line in enumerate(lines):
            for delimiter in DELIMITERS:
                count = len(set(self._layout.columns).intersection(_headings(line, delimiter)))
                if count > best:
                    best, found = count, (index, delimiter)
        if best == 0:
            raise GlowtrackError(f"{self.path} has no header. Begin it with the line {self._expected()}")
        return found

    def _expected(self) -> str:
        time, device, *values = self._layout.columns
        return ",".join([device, time, *(value for value in values if value not in self._layout.optional)])

    def _check_header(self, line: int) -> None:
        unused = [heading for heading in self.headings if heading not in self._layout.columns]
        for column in self._layout.columns:
            if self.headings.count(column) > 1:
                self.fail(line, f"two columns are called {column!r}. Rename or remove one.")
            if column not in self.headings and column not in self._layout.optional:
                stem = column.split("_")[0]
                near = next((heading for heading in unused if heading.startswith(stem)), closest(column, unused))
                hint = f" If {near!r} is that column, and in that unit, rename it." if near else ""
                self.fail(line, f"there is no column {column!r}. The header needs {self._expected()}.{hint}")

    def _explain(self, row: bytes, line: int, column: int) -> None:
        """Refuses a row that the parser could not read, unless it is a comment, the header again, or units."""
        text = row.decode(errors="replace").lstrip("\ufeff")
        if _headings(text, self._delimiter) == self.headings or self._is_units_row(text, line):
            return
        cells = [cell.strip() for cell in _cells(text, self._delimiter)]
        time_column = self.headings.index("time_s")
        timed = time_column < len(cells) and re.fullmatch(r"[-+\d.,eE]+", cells[time_column])
        if text.lstrip().startswith("#") and (time_column == 0 or not timed):  # a camera may be called #1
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

    def _is_units_row(self, text: str, line: int) -> bool:
        units = dict(zip(self.headings, _plain_cells(text, self._delimiter), strict=False))
        if line != self._first_line or not re.fullmatch("[mµun]?s(ec|econds)?", units.get("time_s", "")):
            return False
        for column, unit in units.items():
            if column in UNITS and not re.fullmatch(f"{UNITS[column]}|", unit):
                self.fail(line, f"{column} is in {unit!r}, by this row. Give seconds, pixels, m/s² and rad/s.")
        return True

    def _why_not_a_number(self, value: str, column: int) -> str:
        if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", value, re.ASCII):
            return "which is not a plain number. Write it like -1234.5, with no unit or thousands mark."
        mark = chr(self._parser.mark)
        if self.headings[column] == "time_s" and abs(float(value.replace(",", "."))) > 9e9:
            return "which is too large for seconds. Divide milliseconds by 1e3, and nanoseconds by 1e9."
        if ("." in value or "," in value) and mark not in value and "e" not in value.lower():
            return "but other numbers use another decimal mark. Use one mark throughout, and no thousands mark."
        return "which is out of range, or has another decimal mark than the rest. Mend or remove the row."
