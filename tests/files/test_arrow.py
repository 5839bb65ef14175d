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
