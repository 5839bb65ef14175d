"""Each format gives the same notion of a column, and one that is not read is named."""

import bz2
import gzip
import lzma
import pickle
import shutil
import subprocess
import sys
import tarfile
import zipfile
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal
from pandas.io.stata import StataMissingValue

from pscausal._files.formats import archives
from pscausal._files.formats.dispatch import header_of, read_columns
from tests.helpers import public_file

FRAME = pd.DataFrame({"ARM": [0.0, 1, 1], "DAYS": [0.0, 2.5, np.nan], "SITE": ["001", "017", "b"]})
CSV = FRAME.to_csv(index=False).encode()
WRITERS = {
    "xpt 5": partial(pyreadstat.write_xport, file_format_version=5),
    "xpt 8": partial(pyreadstat.write_xport, file_format_version=8),
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "por": pyreadstat.write_por,
    "dta 8": partial(pyreadstat.write_dta, version=8),
    "dta 15": pyreadstat.write_dta,
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no suffix é"


def column(path, name, **options):
    return read_columns(path, [name], **options).columns[name]


@pytest.mark.parametrize("form", WRITERS)
def test_formats_are_known_by_content_and_agree(path, form):
    WRITERS[form](FRAME, str(path))
    source = read_columns(path, ["site", "days"], optional=["absent"])
    assert source.header == header_of(path) == list(FRAME)
    site, days = source.columns.values()
    assert (site.kind, days.kind) == ("text", "number")
    assert site.values.to_dict() == {1: "001", 2: "017", 3: "b"}
    assert_array_equal(days.values, FRAME.DAYS)


@pytest.mark.parametrize("form", list(WRITERS)[:7])
def test_a_damaged_file_is_refused(path, form):
    WRITERS[form](pd.concat([FRAME] * 200), str(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 | 1])
    with pytest.raises(ValueError, match="cut short|could not be read as"):
        column(path, "ARM")


def test_a_last_row_that_ends_in_blanks_is_not_padding(path):
    frame = pd.DataFrame({"a": np.arange(120.0), "note": ["x" * 40] + [""] * 119})
    WRITERS["xpt 5"](frame, str(path))
    assert_array_equal(column(path, "a").values, frame.a)


def test_a_transport_file_of_two_data_sets_is_refused(path):
    WRITERS["xpt 5"](FRAME, str(path))
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(ValueError, match="several data sets"):
        column(path, "ARM")


def test_a_transport_file_declares_no_encoding(path):
    WRITERS["xpt 5"](FRAME.assign(SITE="caf?"), str(path))
    path.write_bytes(path.read_bytes().replace(b"caf?", b"caf\xe9"))
    source = read_columns(path, ["SITE"])
    assert source.columns["SITE"].values[1] == "café"
    assert "cp1252" in source.notes[0]
    assert column(path, "SITE", encoding="windows-1251").values[1] == "cafй"
    assert column(path, "SITE", encoding="latin1").values[1] == "café"


def test_spss_user_missing_values_and_ranges(path):
    pyreadstat.write_sav(
        pd.DataFrame({"a": [1.0, -9, 97, 99, 100], "b": ["x", "DK", "y", "x", "x"]}),
        str(path),
        missing_ranges={"a": [{"lo": 97, "hi": 99}, -9], "b": ["DK"]},
        variable_value_labels={"a": {1: "One", 99: "Refused"}},
    )
    source = read_columns(path, ["a", "b"])
    a, b = source.columns.values()
    assert_array_equal(a.values, [1, np.nan, np.nan, np.nan, 100])
    assert a.labels == {1: "One"}
    assert b.values.isna().tolist() == [False, True, False, False, False]
    assert source.notes[0] == "In a, the file declares 3 of the values missing (-9, 97, 99)."


def test_stata_labels_extended_missings_and_single_precision(path):
    frame = pd.DataFrame({"a": np.int8([8, 9, 77]), "b": np.float32([0.1, 0.2, 0.3])})
    frame.to_stata(path, write_index=False, value_labels={"a": {8: "Unknown", 9: "Unknown"}})
    dot_a = StataMissingValue.get_base_missing_value(np.dtype("int8")) + 1
    last = frame.b.to_numpy()[2:].tobytes()
    path.write_bytes(path.read_bytes().replace(bytes([77]) + last, bytes([dot_a]) + last))
    assert_array_equal(column(path, "a").values, [8, 9, np.nan])
    assert column(path, "a").labels == {8: "Unknown", 9: "Unknown"}
    assert column(path, "b").values.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("form", "display", "value", "expected"),
    [
        *(("xpt 8", f, 31, "1960-02-01") for f in ("DATE9.", "YYMMDD10.", "E8601DA.", "DDMMYYP8.")),
        *(("xpt 8", f, 90_000, "1960-01-02 01:00") for f in ("DATETIME22.3", "E8601DT19.")),
        *(("dta 15", f, -1, "1959-12-31") for f in ("%td", "%tdCCYY-NN-DD", "%d")),
        ("dta 15", "%tc", 3.6e6, "1960-01-01 01:00"),
        *(("xpt 8", f, 31, "1960-02-01") for f in ("DEUDFDD10.", "WEEKV9.")),
        ("dta 15", "%tC", 4565 * 864e5 - 1000, "1972-06-30 23:59:59"),
        ("dta 15", "%tC", 4565 * 864e5 + 1000, "1972-07-01"),
        ("dta 15", "%tC", 21_915 * 864e5 + 27_000, "2020-01-01"),
        ("dta 15", "%th", 3, "1961-07-01"),
        ("dta 15", "%tm", 13, "1961-02-01"),
        ("dta 15", "%tq", -1, "1959-10-01"),
        ("dta 15", "%tw", 53, "1961-01-08"),
        *(("sav", f, 13_166_064_000, "2000-01-01") for f in ("ADATE10", "DATETIME20", "MOYR8")),
    ],
)
def test_dates_are_known_by_their_display_format(path, form, display, value, expected):
    WRITERS[form](
        pd.DataFrame({"a": [value, np.nan], "b": 1.0}), str(path), variable_format={"a": display}
    )
    found = column(path, "a")
    assert found.kind == "date"
    assert found.values.tolist() == [pd.Timestamp(expected), pd.NaT]


def test_months_are_said_to_be_read_as_days(path):
    WRITERS["dta 15"](FRAME, str(path), variable_format={"ARM": "%tm"})
    assert "by the month" in read_columns(path, ["ARM"]).notes[0]


@pytest.mark.parametrize(
    ("name", "message"), [("DAYS", "business calendar %tbwork"), ("SITE", "--encoding")]
)
def test_a_column_that_cannot_be_read_stops_only_a_run_that_uses_it(path, name, message):
    WRITERS["dta 15"](FRAME.assign(SITE="caf?"), str(path), variable_format={"DAYS": "%tbwork"})
    path.write_bytes(path.read_bytes().replace(b"caf?", b"c\xe9f\xe9"))
    with pytest.raises(ValueError, match=message):
        column(path, name)
    assert list(read_columns(path, ["ARM"], optional=[name]).columns) == ["ARM"]


@pytest.mark.parametrize(
    ("form", "display"), [("xpt 5", "TIME8."), ("xpt 8", "NLTIME8."), ("sav", "DTIME11")]
)
def test_times_are_durations(path, form, display):
    WRITERS[form](pd.DataFrame({"a": [129_600.0]}), str(path), variable_format={"a": display})
    found = column(path, "a")
    assert (found.kind, found.values[1]) == ("duration", pd.Timedelta(days=1.5))


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_arrow_types(path, form):
    day = pd.Timestamp("2020-06-01")
    cases = {
        "category": (pd.Categorical([7, None], [7, 8]), "category", 7),
        "day": ([day.date(), None], "date", day),
        "moment": ([day.tz_localize("Asia/Tokyo"), None], "date", day.tz_localize("Asia/Tokyo")),
        "span": ([pd.Timedelta(days=2), None], "duration", pd.Timedelta(days=2)),
        "single": (np.float32([0.1, np.nan]), "number", 0.1),
        "decimal": ([Decimal("0.1"), None], "number", 0.1),
        "long": (pd.array([2**53 + 1, None]), "number", 2**53 + 1),
        "flag": ([True, None], "number", 1),
    }
    if form == "parquet":  # it keeps a dictionary only for text
        cases["category"] = (pd.Categorical(["7", None], ["7", "8"]), "category", "7")
    frame = pd.DataFrame({name: case[0] for name, case in cases.items()})
    WRITERS[form](frame.assign(nested=[[1], [2]]), path)
    for name, found in read_columns(path, list(cases)).columns.items():
        assert (found.kind, found.values[1]) == cases[name][1:]
        assert pd.isna(found.values[2])
    with pytest.raises(ValueError, match="one plain value"):
        column(path, "nested")


@pytest.mark.parametrize(
    ("file", "name", "n_rows"),
    [
        ("all_rand_normal_with_deleted2.sas7bdat", "x1", 32),
        ("comp_deleted.sas7bdat", "column4", 3),
        ("chinese_column_works.sas7bdat", "测试", 1),
        ("adtte.xpt", "ADT", 254),
    ],
)
def test_files_written_by_sas(file, name, n_rows):
    assert column(public_file(file), name).values.count() == n_rows


R_SCRIPT = """
d <- data.frame(n = c(1L, NA), flag = c(TRUE, NA), text = c("K\\u00f6ln", NA), row = 1:2,
  level = factor(c("2", NA), c("9", "2")), day = as.Date(c("2020-06-01", NA)),
  moment = as.POSIXct(c("2020-06-01", NA), tz = "Asia/Tokyo"),
  span = as.difftime(c(2, NA), units = "weeks"), digits = as.character(c(7L, NA)))
d$coded <- structure(c(1, 99), labels = c(Yes = 1, Refused = 99), na_values = 99,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
d$ranged <- structure(c(1, 98), na_range = c(97, Inf), class = "haven_labelled_spss")
d$wrapped <- structure(sort(c(3, 4)), class = "Date")
d$matrix <- diag(2)
saveRDS(d, "gzip"); saveRDS(d, "xz", compress = "xz"); saveRDS(d, "plain", compress = FALSE)
saveRDS(d, "old", version = 2); saveRDS(d, "ascii", ascii = TRUE); saveRDS(1:3, "vector")
interim <- d[1, ]; other <- list(sites = data.frame(site = 1:3)); f <- function(x) x
fit <- lm(dist ~ speed, cars)
save(d, other, f, fit, file = "one"); save(d, interim, file = "two", compress = "bzip2")
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("file", ["gzip", "xz", "plain", "old", "ascii", "one"])
def test_r_types(from_r, file):
    cases = {
        "n": ("number", 1),
        "flag": ("number", 1),
        "text": ("text", "Köln"),
        "digits": ("text", "7"),
        "level": ("category", "2"),
        "day": ("date", pd.Timestamp("2020-06-01")),
        "moment": ("date", pd.Timestamp("2020-06-01", tz="Asia/Tokyo")),
        "span": ("duration", pd.Timedelta(days=14)),
        "coded": ("number", 1),
        "ranged": ("number", 1),
    }
    source = read_columns(from_r / file, [*cases, "row", "wrapped"])
    for name, expected in cases.items():
        found = source.columns[name]
        assert (found.kind, found.values[1]) == expected
        assert pd.isna(found.values[2]), name
    assert source.columns["coded"].labels == {1: "Yes"}
    assert source.columns["row"].values.tolist() == [1, 2]
    assert source.columns["wrapped"].kind == "date"
    assert "span is stored as a time in weeks, and was read in days." in source.notes


def test_the_data_frame_is_chosen_as_a_sheet_is(from_r):
    assert "'other$sites'" in read_columns(from_r / "one", ["site"]).notes[0]
    with pytest.raises(ValueError, match="'d', 'interim'.*--sheet"):
        column(from_r / "two", "n")
    assert len(column(from_r / "two", "n", sheet="interim").values) == 1
    with pytest.raises(ValueError, match="no data frame"):
        column(from_r / "vector", "n")
    with pytest.raises(ValueError, match="one plain value"):
        column(from_r / "gzip", "matrix")


def test_r_files_need_the_extra(path, monkeypatch):
    path.write_bytes(gzip.compress(b"RDX3\nX\n"))
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    monkeypatch.delitem(sys.modules, "pscausal._files.formats.rparser", raising=False)
    with pytest.raises(ImportError, match=r"\.\[files\]"):
        column(path, "a")


def zipped(path, *names):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CSV)


@pytest.mark.parametrize("module", [gzip, bz2, lzma, zipfile])
def test_packed_files_are_read_up_to_a_limit(path, module, monkeypatch):
    if module is zipfile:
        zipped(path, "data/trial.csv", "__MACOSX/data/._trial.csv", ".DS_Store")
    else:
        path.write_bytes(module.compress(CSV))
    assert column(path, "SITE").values.to_dict() == {2: "001", 3: "017", 4: "b"}
    monkeypatch.setattr(archives, "LIMIT", len(CSV) - 1)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        column(path, "SITE")


def tarred(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("trial.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n", "a PDF document"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (bytes(12) + b"\xc2\xea\x81\x63", "catalog"),
        (pickle.dumps(FRAME), "a Python pickle"),
        (FRAME.to_json().encode(), "JSON"),
        (FRAME.to_json(orient="records", indent=2).encode("utf-16"), "JSON"),
        (FRAME.to_html().encode(), "a web page"),
        (b'<?xml version="1.0"?>', "an XML document"),
        (tarred, "a tar archive"),
        (lambda path: zipped(path, "[Content_Types].xml", "word/document.xml"), "a Word document"),
        (lambda path: zipped(path, "a.csv", "b.csv"), r"2 files \('a.csv', 'b.csv'\)"),
        (gzip.compress(CSV)[:-9], "could not be unpacked"),
        (gzip.compress(gzip.compress(gzip.compress(CSV))), "archives within archives"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(path, content, message):
    content(path) if callable(content) else path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        column(path, "ARM")


@pytest.mark.parametrize("first", ["PAR1", "ORC", "BZh", "ARROW1", "RDX2", "FEA1", "[id]", "X"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16", "utf-32"])
def test_text_that_starts_like_a_signature_is_text(path, first, encoding):
    path.write_bytes(f"{first},ARM\n1,0\n".encode(encoding))
    assert header_of(path) == [first, "ARM"]
