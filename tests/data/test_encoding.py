"""The same values give the same numbers, however they are stored."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pscausal import PrincipalScores, PrincipalSurvival, make_target
from pscausal._data.encoding import Encoder
from pscausal._data.table import as_table, column_positions
from pscausal._data.target import check_groups, check_target, check_weights
from pscausal.datasets import make_trial

DAYS = [dt.date(1969, 12, 31), dt.date(2020, 2, 29), dt.date(2021, 7, 1)]
# Each kind's values, their numbers (None for labels), and the pandas types that can hold them.
KINDS = {
    "flag": ([False, True], [0, 1], ["boolean", "category"]),
    "count": ([-1, 0, 7], [-1, 0, 7], ["Int8", "Float64", "float32", "Sparse[float]"]),
    "decimal": ([Decimal("0.25"), Decimal("1.50"), Decimal("3.00")], [0.25, 1.5, 3], []),
    "date": (DAYS, [-1, 18321, 18809], ["datetime64[s]", "datetime64[ns]"]),
    "span": ([dt.timedelta(hours=h) for h in (0, 12, 48)], [0, 0.5, 2], ["timedelta64[ns]"]),
    "text": (["B", "a", "é"], None, ["string", "string[pyarrow]", "category"]),
    "code": ([0, 2, 10], None, []),
}


def containers(kind, values, order):
    """Yield one-column tables of `values`; `order` is the declared order of the levels."""
    arrow, loose = pa.array(values), pd.Series(values, dtype=object)
    series, arrays, polars = [], [], []
    if kind != "code":
        series = [loose, pd.Series(values), *(loose.astype(t) for t in KINDS[kind][2])]
        arrays, polars = [arrow], [pl.Series(values)]
    if kind in ("flag", "text", "code"):
        series += [pd.Categorical(values, order, ordered=flag) for flag in (False, True)]
        codes = pa.array([None if v is None else order.index(v) for v in values], pa.int8())
        arrays += [pa.DictionaryArray.from_arrays(codes, pa.array(order))]
    if kind in ("flag", "text"):
        series += [pd.arrays.SparseArray(pd.Series(values))]
    if kind == "text":
        polars += [pl.Series(values, dtype=t) for t in (pl.Categorical, pl.Enum(order))]
    if kind == "date":
        series += [pd.to_datetime(loose, utc=True).dt.tz_convert("Asia/Tokyo")]
        arrays += [arrow.cast(pa.date64()), arrow.cast(pa.timestamp("ms"))]
    series += [pd.arrays.ArrowExtensionArray(array) for array in arrays]
    yield from (pd.DataFrame({"c": column}) for column in series)
    yield from (make({"c": array}) for array in arrays for make in (pa.table, pa.record_batch))
    yield from (pl.DataFrame({"c": column}) for column in polars)


def expected_design(kind, values, purpose):
    pool, numbers, _ = KINDS[kind]
    if numbers:
        return [[np.nan if v is None else numbers[pool.index(v)]] for v in values]
    levels = sorted(set(values) - {None})
    if purpose == "linear":
        levels.remove(max(levels, key=values.count))
    return [[np.nan if v is None else v == level for level in levels] for v in values]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_every_container_gives_the_same_design(kind, data):
    pool = KINDS[kind][0]
    order = data.draw(st.permutations(pool))
    values = order[:2] + data.draw(st.lists(st.sampled_from([*pool, None]), max_size=4))
    tables = [as_table(table) for table in containers(kind, values, order)]
    other = data.draw(st.integers(0, len(tables) - 1))
    for purpose in ("linear", "trees"):
        expected = np.array(expected_design(kind, values, purpose), dtype=float)
        assert (np.nanmax(expected, axis=0) > np.nanmin(expected, axis=0)).any()
        for table in tables:
            encoder = Encoder.fit(table, purpose)
            if purpose == "linear" and None in values:
                with pytest.raises(ValueError, match="missing values"):
                    encoder.transform(table)
            else:
                assert_array_equal(encoder.transform(table), expected)
                assert_array_equal(encoder.transform(tables[other]), expected)


def effects(X, y):
    return PrincipalSurvival(times=[1.0]).fit(X, y).result_.effects()


@pytest.mark.parametrize("kind", ["flag", "date", "text", "code"])
def test_every_container_gives_the_same_estimates(kind):
    _, y = make_trial(240, random_state=0)
    pool = KINDS[kind][0]
    first, *others = containers(kind, pool * (240 // len(pool)), pool[::-1])
    expected = effects(first, y)
    for table in others:
        pd.testing.assert_frame_equal(effects(table, y), expected, rtol=1e-10)


def test_a_confounder_stored_as_a_category_of_booleans_is_adjusted_for():
    rng, n = np.random.default_rng(0), 4000
    frail = np.r_[True, rng.random(n - 1) < 0.5]
    assigned = rng.random(n) < np.where(frail, 0.8, 0.2)
    received = rng.random(n) < np.where(assigned, 0.85, 0.15)
    time = rng.exponential(np.where(frail, 0.7, 4))  # treatment does nothing
    y = make_target(assigned=assigned, received=received, time=time.clip(max=3), event=time < 3)
    X = pd.DataFrame({"frail": frail})
    found = effects(X.astype("category"), y)
    pd.testing.assert_frame_equal(found, effects(X, y))
    assert (found["estimate"].abs() < 3 * found["std_error"]).all()
    assert effects(None, y)["estimate"].min() < -0.25


@pytest.mark.parametrize(
    "values",
    [
        [2**60, 2**60 + 1],
        [Decimal(1), Decimal("1.00000000000000000001")],
        pd.to_datetime([2 * 10**18, 2 * 10**18 + 1]),
    ],
)
def test_a_column_that_varies_never_encodes_to_a_constant(values):
    with pytest.raises(ValueError, match="'c' varies"):
        Encoder.fit(pd.DataFrame({"c": values}))


def test_nan_in_a_nullable_column_is_missing():
    X = pd.DataFrame({"c": pd.array([1, 0, 2], dtype="Float64") / np.array([1, 0, 1])})
    assert_array_equal(Encoder.fit(X, "trees").transform(X), [[1], [np.nan], [2]])


def test_tables_show_levels_in_their_declared_order():
    for table in list(containers("code", [0, 2, 10], [10, 0, 2])):
        assert Encoder.fit(as_table(table), "display").names == ["c=10", "c=0", "c=2"]


@pytest.mark.parametrize(
    ("then", "now"),
    [(pd.Categorical([1, 2, 3]), ["1", "2", "3"]), (DAYS, [1.0, 2, 3]), ([1.0, 2, 3], DAYS)],
)
def test_another_kind_of_value_in_prediction_is_refused(then, now):
    with pytest.raises(ValueError, match="'c' held .* in fitting"):
        Encoder.fit(pd.DataFrame({"c": then})).transform(pd.DataFrame({"c": now}))


def test_numbered_columns_in_another_order_are_refused():
    X, y = make_trial(240, random_state=0)
    X = pd.DataFrame(np.asarray(X))
    with pytest.raises(ValueError, match="another order"):
        PrincipalScores().fit(X, y).transform(X.iloc[:, ::-1])


def test_lazy_frames_are_refused_and_masks_are_gaps():
    for check in (as_table, check_target):
        with pytest.raises(TypeError, match="collect"):
            check(pl.LazyFrame({"c": [1]}))
    masked = np.ma.masked_equal([1, 99], 99)
    assert_array_equal(as_table(masked[:, None]), [[1], [np.nan]])
    with pytest.raises(ValueError, match="1 missing"):
        check_weights(masked, 2)


@pytest.mark.parametrize(
    "store",
    [
        pd.Categorical,
        lambda values: pd.Series(values, dtype="category"),
        lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values))),
        lambda values: pa.array(values).dictionary_encode(),
        lambda values: pa.chunked_array([values]),
        pl.Series,
    ],
)
def test_inputs_by_row_are_read_by_value(store):
    flags = {
        "assigned": store([True, False, True]),
        "received": store(["no", "no", "yes"]),
        "event": store([Decimal("1.00"), Decimal("0.00"), Decimal("0.00")]),
    }
    y = make_target(time=store(KINDS["span"][0]), **flags)
    assert y.tolist() == [(1, 0, True, 0), (0, 0, False, 0.5), (1, 1, False, 2)]
    assert_allclose(check_weights(store(KINDS["decimal"][0]), 3), [0.25, 1.5, 3])
    assert_array_equal(check_groups(store(["b", "a", "b"]), 3), [0, 1, 0])
    with pytest.raises(ValueError, match="1 missing"):
        check_groups(store(["b", None, "a"]), 3)
    with pytest.raises(TypeError, match="holds dates"):
        make_target(time=store(DAYS), **flags)
    with pytest.raises(TypeError, match="real numbers"):
        check_weights(store(DAYS), 3)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_y_may_be_any_frame(frame):
    columns = {"time": [2.5, 1], "event": [1, 0], "received": [0, 0], "assigned": [0, 1]}
    assert_array_equal(check_target(frame(columns)), make_target(**columns))


def positions(names, wanted):
    return column_positions(pd.DataFrame(columns=names), wanted, "covariates")


def test_columns_with_unusual_names_are_found_or_refused():
    assert positions([2, 0, 1], [0]) == (1,)
    assert positions(["a", True, False], [0]) == (0,)
    assert positions(["a", "b", "a"], "a") == (0, 2)
    assert positions(["a", "b"], pd.Series({"b": True, "a": False})) == (1,)
    for names, wanted, message in [
        ([1, 2, 3], [0, 1], "only be positions"),
        ([False, True], [True, False], "could be a mask"),
        (["a", "b"], ["a", True], "no column True"),
    ]:
        with pytest.raises(ValueError, match=message):
            positions(names, wanted)
