"""A text file means the same to the reader of small files and to that of large ones."""

import re
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pscausal._files.cells.columns import Column
from pscausal._files.formats import bulk, scan, text
from pscausal._files.formats.dispatch import read_columns
from pscausal._files.source import tidy

# A column begins in one of these styles, with # for the file's decimal mark.
STYLES = [
    *(
        "{k}",
        "-{k}",
        "{k:03d}",
        "1#{k}",
        "{k}#5",
        "{k}#50",
        "{k}#0",
        "#{k}",
        "{k}#250",
        "0#{k:03d}",
    ),
    *("{k}.250", "{k},250", "{k}.5", "{k},5", "{k}e-3", "1.{k}.0", "P{k}", "0#{k}0000000000000001"),
]
STRAYS = [
    *(
        "",
        " ",
        "NA",
        "na",
        ".",
        "nan",
        "-nan",
        "inf",
        "TRUE",
        "1e999",
        "1_0",
        "0x1",
        "３",
        "é",
        "-",
    ),
    *(
        "1",
        "01",
        "+1",
        "1#",
        "1#0",
        "1#00",
        "1#000",
        "1e0",
        "10e-1",
        "-01",
        "007",
        "0",
        "-0",
        "1 000",
    ),
    *(
        "1#1",
        "1#10",
        "01#1",
        "1#5",
        "1#50",
        "0#1",
        "#10",
        "1,5",
        "1.5",
        "1.250",
        "1,250",
        "1#5e-30",
    ),
    *(
        "9007199254740993",
        "9" * 20,
        "0#30000000000000004",
        "\ufeff1",
        "1\xa0",
        "\x1a",
        "1\t",
        "\x0c",
    ),
    *('"', 'a"b', 'a\\"b', "a\nb", "1\n", "1\r\n2", "a\rb", "a;b", "#1"),
]
WRAPS = ["{}", '"{}"', " {}", "{} ", '" {} "', ' "{}"', '"{}" ', '"{}"1']
LINES = [
    "",
    " ",
    "|",
    "||",
    "|||",
    '""',
    '""|""|""',
    " | | ",
    "1|2",
    "1|2|3|",
    "1|2|3|4",
    '"',
    "\x1a",
]


@st.composite
def files(draw):
    # One seed fills a file: drawing each cell would leave time for few files.
    pick = np.random.default_rng(draw(st.integers(0, 2**32 - 1))).choice
    delimiter, mark = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(".,"))
    n_rows, width = pick(range(1, 14)), pick([1, 2, 3, 3, 3])

    def written(cell, wrap):
        cell = cell.replace("#", mark)
        if set(cell) & {delimiter, '"', "\n", "\r"} and pick(8):
            return '"{}"'.format(cell.replace('"', '""'))
        return wrap.format(cell)

    columns = []
    for _ in range(width):
        style, wrap = str(pick(STYLES)), pick(WRAPS[: pick([1, 5])])
        cells = [written(style.format(k=k + 1), wrap) for k in range(n_rows)]
        for row in pick(n_rows, pick([0, 0, 1, 1, 2])):
            cells[row] = written(str(pick(STRAYS)), pick([wrap, pick(WRAPS)], p=[0.8, 0.2]))
        columns.append(cells)
    lines = list(map(delimiter.join, zip(*columns, strict=True)))
    for _ in range(pick([0, 0, 0, 1, 2])):
        lines.insert(pick(len(lines) + 1), pick(LINES).replace("|", delimiter))
    end, names = pick(["\n", "\r\n"]), list("abc"[:width])
    content = end.join([delimiter.join(names), *lines]) + pick(["", end, end, end * 2])
    return content, names[pick(width) * pick(2) :]


def meaning(path, names, size):
    """Return each column's lines, gaps, groups of equal values and numbers, or else the error."""
    try:
        with patch.object(text, "_BULK_SIZE", size):
            source = read_columns(path, names)
    except ValueError as error:
        return str(error)
    columns = [Column.of(name, source) for name in names]
    marks = {column.mark for column in columns if column.is_numeric} - {None}
    found = [source.notes]
    for column in columns:
        try:
            numbers = column.numbers(shown=min(marks) if len(marks) == 1 else None)
        except ValueError as error:
            numbers = [str(error)]
        cells = [tidy(cell) for cell in column.cells[~column.gaps]]
        found += [
            list(column.cells.index),
            list(column.gaps),
            [cells.index(cell) for cell in cells],
            [cell for cell in cells if re.match("0[0-9]", cell)],
            [number if number == number else None for number in numbers],
        ]
    return found


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    with patch.multiple(bulk, _SAMPLE_ROWS=4, _MANY=3), patch.object(scan, "_BLOCK", 40):
        yield tmp_path_factory.mktemp("sizes") / "trial.csv"


@settings(max_examples=150, derandomize=True, deadline=None)
@given(file=files())
@example(file=("a\n1.0\n2.0\n3.0\n4.0\n1e0\n", ["a"]))
@example(file=("a\n0.1\n0.2\n0.3\n0.4\n0.10000000000000001\n", ["a"]))
@example(file=("a\n0.1\n0.2\n0.3\n0.4\n1.5e-30\n", ["a"]))
@example(file=("a;b\n1,5;1,250\n2,5;2,250\n3,5;3,250\n", ["a", "b"]))
@example(file=("a;b\n1,5;\n2,5;2.5\n3,5;1,1\n", ["a", "b"]))
@example(file=("a;b\n1;1\n2;1\n3;1\n4;1\n5.000;1\n", ["a", "b"]))
def test_both_readers_give_the_same_table_or_the_same_error(path, file):
    content, names = file
    path.write_bytes(content.encode())
    assert meaning(path, names, 0) == meaning(path, names, np.inf)
