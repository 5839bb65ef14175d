"""Delimited text: records, quotes and row names, and the quick reading of large files."""

import csv
import io
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pscausal._files.formats import scan, text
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
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "_BLOCK", 1000)

    def run(content, names=USED, quick=True, **options):
        monkeypatch.setattr(text, "_BULK_SIZE", 0 if quick else np.inf)
        path = tmp_path / "trial.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = read_columns(path, names, **options)
        return pd.DataFrame({name: column.values for name, column in source.columns.items()})

    return run


def written(frame=LARGE, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def edited(column, value, row=1200):
    frame = LARGE.astype(object)
    frame.loc[row, column] = value
    return frame


def with_line(line, at=1200):
    lines = written().splitlines(keepends=True)
    return "".join([*lines[: at - 1], line + "\n", *lines[at - 1 :]])


REGULAR = {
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
}
IRREGULAR = {
    "spaces for a row": with_line(" , , , , "),
    "quotes for a row": with_line('"","","","",""'),
    "inches": written().replace("seen", '5" tall', 1),
    "cr": written(lineterminator="\r"),
    "trailing delimiters": written().replace("seen\n", "seen,,\n", 1),
}


@pytest.mark.parametrize("form", REGULAR | IRREGULAR)
def test_large_files_give_the_same_rows_and_lines_either_way(read, form):
    content = (REGULAR | IRREGULAR)[form]
    quick, slow = read(content), read(content, quick=False)
    assert (quick.days.dtype == float) == (form in REGULAR)
    assert_array_equal(quick.index, slow.index)
    for frame in (quick, slow):
        assert_array_equal(frame.days.astype(str).str.replace(",", ".").map(float), LARGE.days)
        for name in ("id", "arm", "site"):
            assert frame[name].astype(str).tolist() == LARGE[name].astype(str).tolist()


@pytest.mark.parametrize("quick", [True, False])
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
def test_faults_name_their_line_even_in_columns_not_in_use(read, content, message, quick):
    with pytest.raises(ValueError, match=message):
        read(content, ["id", "arm"], quick)


@pytest.mark.parametrize(
    ("column", "value"),
    [("days", "refused"), ("days", "inf"), ("days", "TRUE"), ("days", "2,5"), ("id", "1.250")],
)
def test_a_doubtful_value_far_down_keeps_its_column_as_text(read, column, value):
    assert read(written(edited(column, value)))[column][1202] == value


def test_gaps_leave_a_column_numeric(read):
    days = read(written(edited("days", "NA"))).days
    assert days.dtype == float
    assert days.index[days.isna()].tolist() == [1202]


@pytest.mark.parametrize("form", ["{:07d}", "{:,}", "9007199254{:09d}.0"])
def test_codes_and_ambiguous_numbers_stay_text(read, form):
    cells = [form.format(k).replace(",", ".") for k in LARGE.id]
    assert read(written(LARGE.assign(id=cells), sep=";")).id.tolist() == cells


@pytest.mark.parametrize(
    ("first", "second"), [("1.1", "1.10"), ("0.5", ".50"), ("100", "1e2"), ("7", "007")]
)
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_two_spellings_of_a_number_stay_two_values(read, first, second, quoting):
    frame = edited("days", second)
    frame.loc[1100, "days"] = first
    assert read(written(frame, quoting=quoting)).days[[1102, 1202]].tolist() == [first, second]


@pytest.mark.parametrize("form", ["%.2f", "%9.3f", "%.17g", "%.6e"])
def test_measurements_of_any_precision_are_read_quickly_and_exactly(read, form):
    days = read(written(float_format=form)).days
    assert days.tolist() == [float(form % value) for value in LARGE.days]


def test_a_column_can_be_asked_for_as_it_is_spelt(read):
    found = read(written(edited("id", "NA")), spelt=lambda name: name == "id")
    assert (found.id[1202], found.days.dtype) == ("NA", float)


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    "note", ["Drugs:\na, b, c, d, e, f", "a, b, c, d, e\n1, 2 or 3, x, y, z, w"]
)
def test_a_note_of_two_lines_is_one_value(read, note, place):
    frame = LARGE[USED][:3].copy()
    frame.insert(place, "note", ["", note, ""])
    found = read(written(frame), ["id", "note"], quick=False)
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


def test_thousands_of_columns_are_found_quickly(read):
    names = [f"x{j}" for j in range(5000)]
    content = io.StringIO()
    csv.writer(content).writerows([names, range(5000)])
    start = time.process_time()
    assert (
        read(content.getvalue(), [name.upper() for name in names], quick=False).X4999[2] == "4999"
    )
    assert time.process_time() - start < 5  # too short to compare every pair of names
