"""Delimited text: records, quotes and row names, and cells that stay as they are typed."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pscausal._files.formats.dispatch import header_of, read_columns

RNG = np.random.default_rng(0)
LARGE = pd.DataFrame(
    {
        "id": np.arange(1500) + 10_000,
        "arm": RNG.integers(2, size=1500),
        "days": RNG.exponential(300, 1500).round(4),
        "site": RNG.choice(["Köln", "São Paulo", "007"], 1500),
        "note": "seen",
    }
)
USED = ["id", "arm", "days", "site"]


@pytest.fixture
def read(tmp_path):
    def run(content, names=USED, **options):
        path = tmp_path / "trial.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = read_columns(path, names, **options)
        return pd.DataFrame({name: column.values for name, column in source.columns.items()})

    return run


def written(frame=LARGE, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def with_line(line, at=1200):
    lines = written().splitlines(keepends=True)
    return "".join([*lines[: at - 1], line + "\n", *lines[at - 1 :]])


FORMS = {
    "plain": written(),
    "no last line end": written().rstrip(),
    "crlf and a mark": written(lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": written(sep="\t").encode("utf-16"),
    "code page": written().encode("cp1252"),
    "decimal commas": written(sep=";", decimal=","),
    "quoted decimal commas": written(decimal=","),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "title": "Étude 2\n\n" + written(),
    "blank lines": with_line("\n,,,,\n,,") + "\n\n",
    "notes": written(LARGE.assign(note='said "no",\n\nthen a, b, c, d, e')),
    "padding": written().replace(",", ", "),
    "spaces for a row": with_line(" , , , , "),
    "quotes for a row": with_line('"","","","",""'),
    "inches": written().replace("seen", '5" tall', 1),
    "cr": written(lineterminator="\r"),
    "trailing delimiters": written().replace("seen\n", "seen,,\n", 1),
}
LAST_LINES = {"title": 1503, "blank lines": 1504, "notes": 4499}
LAST_LINES |= {"spaces for a row": 1502, "quotes for a row": 1502}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows_and_their_lines(read, form):
    frame = read(FORMS[form])
    assert (frame.index[-1], frame.index.is_unique) == (LAST_LINES.get(form, 1501), True)
    assert_array_equal([float(cell.replace(",", ".")) for cell in frame.days], LARGE.days)
    for name in ("id", "arm", "site"):
        assert frame[name].tolist() == LARGE[name].astype(str).tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_line("1,0,2.5,a"), "Line 1,200 has 4 fields"),
        (with_line("1,0,2,5,a,b"), "Line 1,200 has 6 fields"),
        (with_line("1,0,2.5,a\n2,0,2,5,a,b"), "Line 1,200 has 4 fields"),
        (with_line('1,0,2.5,a,"b'), "line 1,200 is never closed"),
        (written() + '1,0,2.5,a,"b', "line 1,502 is never closed"),
        (with_line('1,0,2.5,a,"b\n2,1,3.5,a,c"'), "line 1,200 is not closed until line 1,201"),
        (with_line('1,0,2.5,a,"\n2,1,NA,a,"'), "line 1,200 is not closed until line 1,201"),
        (with_line('1,0,2.5,"a,b\n2,1,3.5,"a",c'), "line 1,200 is not closed until line 1,201"),
    ],
    ids=range(8),
)
def test_faults_name_their_line_even_in_columns_not_in_use(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, ["id", "arm"])


@pytest.mark.parametrize("n_rows", [12, 40_000])
def test_cells_stay_as_they_are_typed_in_a_file_of_any_size(read, n_rows):
    spellings = {
        "padded": ["007", "7", "07"],
        "dotted": ["1.10", "1.1", "1.100"],
        "powers": ["100", "1e2", "+100"],
        "long": ["9007199254740993", "9007199254740992", "9007199254740992.0"],
        "truths": ["TRUE", "true", "False"],
        "gaps": ["NA", "", "nan"],
    }
    frame = pd.DataFrame({name: np.resize(cells, n_rows) for name, cells in spellings.items()})
    frame["serial"] = [f"{k:06d}" for k in range(n_rows)]
    assert read(written(frame), list(frame)).to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    "note", ["Drugs:\na, b, c, d, e, f", "a, b, c, d, e\n1, 2 or 3, x, y, z, w"]
)
def test_a_note_of_two_lines_is_one_value(read, note, place):
    frame = LARGE[USED][:3].copy()
    frame.insert(place, "note", ["", note, ""])
    found = read(written(frame), ["id", "note"])
    assert found.note.to_dict() == {2: "", 3: note, 5: ""}


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
def test_row_names_and_escaped_quotes_of_write_table(read, delimiter):
    rows = [['"arm"', '"note"'], ['"P-1"', "1", r'"a \"b, c;\" d"'], ['"P-2"', "0", "NA"]]
    content = "".join(delimiter.join(row) + "\n" for row in rows)
    found = read(content, ["arm", "note"])
    assert found.arm.tolist() == ["1", "0"]
    assert found.note[3] == "NA"


def test_unquoted_row_names(read):
    assert read("arm days\np1 1 2.5\np2 0 3\n", ["arm", "days"]).days.tolist() == ["2.5", "3"]


def test_unquoted_decimal_commas_are_not_taken_for_row_names(read):
    with pytest.raises(ValueError, match="Line 2 has 4 fields"):
        read("id,arm,days\nP1,1,2,5\nP2,0,3,5\n", ["arm", "days"])


def test_optional_columns_and_the_header(read, tmp_path):
    content = "Export of May\n" + written()
    assert list(read(content, ["ARM"], optional=["Days", "absent"])) == ["ARM", "Days"]
    assert list(read(content, ["arm"], optional=lambda name: "id" in name)) == ["arm", "id"]
    for names in ([], ["days", "absent"]):
        assert header_of(tmp_path / "trial.csv", names) == list(LARGE)


def test_thousands_of_columns_are_found_in_any_letter_case(read):
    names = [f"x{j}" for j in range(5000)]
    content = io.StringIO()
    csv.writer(content).writerows([names, range(5000)])
    assert read(content.getvalue(), [name.upper() for name in names]).X4999[2] == "4999"


def test_equal_cells_share_their_memory(read):
    assert len(set(map(id, read(written()).site))) == 3
