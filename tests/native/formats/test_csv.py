"""The CSV kernels beside Python's own parsing and formatting, and numpy's sort."""

import csv
import io
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glowtrack_native.formats.csv_in import RowParser, sorted_rows
from glowtrack_native.formats.csv_out import EXACT, INTEGER, SECONDS, TEXT, format_rows

FINITE = st.floats(allow_nan=False, allow_infinity=False)
WORDS = st.integers(-(2**63), 2**63 - 1)


def parse(text, piece=1 << 20):
    """Rows of time, name and value, and the lines that were refused."""
    names, faults, rows, rest = [], [], [], b""

    def index(name, line):
        names.append(name)
        return len(names) - 1

    parser = RowParser([0, 1, 2], 3, ",", 1, index, lambda row, line, column: faults.append(line))
    data = text.encode()
    for start in range(0, len(data), piece):
        words, _, rest = parser.parse(rest + data[start : start + piece])
        rows += [(int(row[0]), names[row[1]], float(row.view(float)[2])) for row in words]
    return rows, faults


@given(st.one_of(FINITE, st.floats(-1e4, 1e4)), st.sampled_from(["{!r}", "{:.3f}", "{:.12f}", "{:+.5E}", "{:.25g}"]))
def test_values_read_as_python_reads_them(value, style):
    text = style.format(value)
    if np.isfinite(float(text)):
        assert parse(f"0,a,{text}\n" * 2) == ([(0, "a", float(text))] * 2, [])  # once the mark is known, a quicker way


@given(st.decimals(-4 * 10**9, 4 * 10**9, places=9) | st.decimals(-1000, 1000, places=12))
def test_times_keep_every_nanosecond(seconds):
    expected = int((seconds * 10**9).quantize(Decimal(1), ROUND_HALF_UP))
    assert parse(f"{seconds},a,1\n" * 2)[0] == [(expected, "a", 1.0)] * 2


@given(st.lists(st.text('ab",;\né', min_size=1).map("x{}x".format), min_size=1), st.integers(1, 40))
def test_quoted_names_survive_any_split_into_blocks(names, piece):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([index, name, 0.5] for index, name in enumerate(names))
    assert parse(text.getvalue(), piece) == ([(index * 10**9, name, 0.5) for index, name in enumerate(names)], [])


@pytest.mark.parametrize("text", ["1e", "e5", "-", ".", "1.2.3", "1 2", "0x10", "inf", "1e999", "1e+", "1_0", "1,2"])
def test_what_is_no_number_is_refused(text):
    assert parse(f'0,"a\nb",1.0\n\n1,a,{text}\n') == ([(0, "a\nb", 1.0)], [4])


@pytest.mark.parametrize("count", [0, 1, 2, 7, 1000])
def test_sorting_is_numpys(rng, count):
    rows = rng.integers(-3, 4, (count, 3))
    assert np.array_equal(sorted_rows(rows), np.unique(rows, axis=0))


@given(WORDS, FINITE, st.floats(-1e4, 1e4), st.integers(0, 9))
def test_cells_read_back(word, exact, rounded, decimals):
    row = np.array([[word, word, 1, *np.array([exact, rounded, np.nan]).view(np.int64)]])
    styles = np.array([INTEGER, SECONDS, TEXT, EXACT, decimals, 3])
    cells = format_rows(row, styles, [b"", b"name"], ";").decode().split(";")
    assert (int(cells[0]), Decimal(cells[1]) * 10**9, cells[2], float(cells[3])) == (word, word, "name", exact)
    assert float(cells[4]) == pytest.approx(rounded, abs=0.501 * 10**-decimals, rel=0)
    assert (len(cells[4].partition(".")[2]), cells[5]) == (decimals, "\n")
