"""Parquet and Feather."""

import pandas as pd
import pytest

from pscausal._files.formats import read_columns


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
