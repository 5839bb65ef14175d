"""Parquet and Feather."""

import datetime
import uuid
import zlib
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from pscausal._files.formats.dispatch import read_columns


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_a_category_of_numbers_stays_a_category(tmp_path, form):
    frame = pd.DataFrame({"site": pd.Categorical([17, 3, None, 17]), "age": [1, 2, 3, 4]})
    getattr(frame, f"to_{form}")(path := tmp_path / f"trial.{form}")
    columns = read_columns(path, ["site", "age"], None, None).columns
    assert [column.kind for column in columns.values()] == ["category", "number"]
    assert columns["site"].values.dropna().tolist() == [17, 3, 17]


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_declared_levels_keep_their_spelling_and_order(tmp_path, form):
    levels = ("aa", "NA", "unused", "AA", "Aa")
    frame = pd.DataFrame({"gene": pd.Categorical(["AA", "NA", None, "aa", "Aa"], levels)})
    getattr(frame, f"to_{form}")(path := tmp_path / "trial")
    gene = read_columns(path, ["gene"]).columns["gene"]
    assert gene.levels == levels
    assert gene.values.dropna().to_dict() == {1: "AA", 2: "NA", 4: "aa", 5: "Aa"}


def test_timestamps_keep_their_zone_or_their_lack_of_one(tmp_path):
    noon = pd.Series(pd.to_datetime(["2020-06-01 12:00"]))
    zones = {"tokyo": "Asia/Tokyo", "lima": "America/Lima", "plain": None}
    frame = pd.DataFrame({name: noon.dt.tz_localize(zone) for name, zone in zones.items()})
    frame.to_parquet(path := tmp_path / "trial")
    tokyo, lima, plain = (c.values[1] for c in read_columns(path, list(zones)).columns.values())
    assert lima - tokyo == pd.Timedelta(hours=14)
    assert (tokyo.hour, lima.hour, plain.hour, plain.tz) == (12, 12, 12, None)


@pytest.fixture(params=[parquet.write_table, feather.write_feather], ids=["parquet", "feather"])
def saved(request, tmp_path):
    def save(cells, extension=None):
        noted = {"ARROW:extension:name": extension} if extension else None
        schema = pa.schema([pa.field("a", cells.type, metadata=noted), ("t", pa.int8())])
        request.param(pa.table([cells, [1] * len(cells)], schema=schema), tmp_path / "trial")
        return tmp_path / "trial"

    return save


ID = uuid.uuid5(uuid.NAMESPACE_OID, "1")
LONG = 10**20 + 1
READ = {
    "sixteen bytes": (ID.bytes, pa.binary(16), None, str(ID)),
    "uuid": (ID.bytes, pa.binary(16), "arrow.uuid", str(ID)),
    "bytes": (b"\xff\x01", pa.binary(), None, "0xff01"),
    "bytes that only decode": (b"\0\x01", pa.binary(2), None, "0x0001"),
    "text as bytes": ("Köln\0".encode(), pa.binary(6), None, "Köln"),
    "a dictionary of bytes": (b"Bonn", pa.dictionary(pa.int32(), pa.binary()), None, "Bonn"),
    "text of any extension": ("a", pa.string(), "maker.name", "a"),
    "a long decimal": (Decimal(LONG), pa.decimal128(38, 2), None, LONG),
    "a clock": (datetime.time(6), pa.time32("ms"), None, pd.Timedelta(days=0.25)),
    "half precision": (np.float16(0.5), pa.float16(), None, 0.5),
}


@pytest.mark.parametrize("case", READ)
def test_rarer_types_are_read(saved, case):
    value, form, extension, expected = READ[case]
    values = (
        read_columns(saved(pa.array([value, None], form), extension), ["a"]).columns["a"].values
    )
    assert values.dropna().to_dict() == {1: expected}


def test_bytes_in_a_code_page_point_to_the_option(saved):
    path = saved(pa.array(["Köln".encode("cp1252")]))
    assert "--encoding" in read_columns(path, ["a"]).notes[0]
    assert read_columns(path, ["a"], "cp1252").columns["a"].values[1] == "Köln"


REFUSED = {
    "pandas.period": (pa.array(pd.period_range("2020-01", periods=1, freq="M").array), None),
    "maker.seconds": (pa.array([86_400]), "maker.seconds"),
    "list": (pa.array([[1]]), None),
    "could not be read": (pa.array([b"\xff"]).view(pa.string()), None),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_type_that_is_not_understood_stops_only_a_run_that_uses_it(saved, message):
    path = saved(*REFUSED[message])
    with pytest.raises(ValueError, match=f"'a'.*{message}"):
        read_columns(path, ["a"])
    assert list(read_columns(path, ["t"], optional=["a"]).columns) == ["t"]


@pytest.mark.parametrize("as_levels", [False, True])
def test_invalid_text_far_down_or_in_a_level_names_its_column(saved, as_levels):
    cells = pa.array([b"Bonn"] * 500 + [b"K\xf6ln"], pa.large_binary()).view(pa.large_string())
    with pytest.raises(ValueError, match="Column 'a' of .* could not be read"):
        read_columns(saved(cells.dictionary_encode() if as_levels else cells), ["a"])


def test_invalid_text_in_a_name_names_the_file(tmp_path):
    feather.write_feather(pa.table({"t": [1], "Koeln": [2]}), path := tmp_path / "trial")
    path.write_bytes(path.read_bytes().replace(b"Koeln", b"K\xf6eln"))
    with pytest.raises(ValueError, match="trial could not be read as Feather"):
        read_columns(path, ["t"])


def test_an_interval_of_months_is_refused(tmp_path):
    cells = pa.array([(1, 2, 0)], pa.month_day_nano_interval())
    feather.write_feather(pa.table({"a": cells}), path := tmp_path / "trial")
    with pytest.raises(ValueError, match="month_day_nano_interval"):
        read_columns(path, ["a"])


def test_a_far_date_from_spark_does_not_wrap_around(tmp_path):
    table = pa.table({"a": [far := datetime.datetime(9999, 12, 31)]})
    parquet.write_table(table, path := tmp_path / "trial", use_deprecated_int96_timestamps=True)
    assert read_columns(path, ["a"]).columns["a"].values[1] == far


# R 4.2's serialize(ascii = TRUE) of a note laid out as its arrow package writes them:
# list(columns = list(t = NULL, a = list(attributes = list(day = c(NA, 9),
#     class = structure("Period", package = "lubridate")), columns = NULL)))
R_NOTE = (
    "A 3 262658 197888 5 UTF-8 531 1 531 2 254 531 2 531 2 14 2 NA 9 528 1 262153 6 Period 1026 1 "
    "262153 7 package 16 1 262153 9 lubridate 254 1026 1 262153 5 names 16 2 262153 3 day 262153 "
    "5 class 254 254 1026 767 16 2 262153 10 attributes 262153 7 columns 254 1026 767 16 2 262153 "
    "1 t 262153 1 a 254 1026 767 16 1 262153 7 columns 254 "
).replace(" ", "\n")


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
@pytest.mark.parametrize("compressed", [False, True])
def test_a_period_whose_days_are_in_rs_note_is_refused(tmp_path, write, compressed):
    note = R_NOTE
    if compressed:
        raw = zlib.compress(note.encode())
        note = f"A 3 262658 197888 5 UTF-8 24 {len(raw)} {raw.hex(' ')} ".replace(" ", "\n")
    write(pa.table({"t": [1, 2], "a": [None, 0.0]}, metadata={"r": note}), path := tmp_path / "x")
    with pytest.raises(ValueError, match="'a' has the R class Period.*time_length"):
        read_columns(path, ["a"])
    assert list(read_columns(path, ["t"], optional=["a"]).columns) == ["t"]
