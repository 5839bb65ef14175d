"""What must hold for any combination of features. PSCAUSAL_SEEDS sets how many are tried."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import pool
from pscausal.heterogeneity import subgroups
from pscausal.learners._linear.partial_likelihood import RiskSets

from .cases import SCALES, Case, tables_of

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("PSCAUSAL_SEEDS", 6))))
NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value", "p_interaction"]


usual_case = cache(Case.of)


@cache
def usual(seed):
    return usual_case(seed).tables()


def tables(case, seed):
    """Fit a case of this seed, unless it is the usual one."""
    return usual(seed) if case.features == usual_case(seed).features else case.tables()


def assert_same(found, expected, tolerance=1e-6, columns=NUMBERS):
    for name, table in expected.items():
        shared = table.columns.intersection(columns)
        assert_allclose(found[name][shared], table[shared], tolerance, tolerance, err_msg=str(name))


def test_limits_hold_their_estimate_and_agree_with_the_p_value(seed):
    # Five replicates can give no p-value below 1/3, and four can give exactly 0.4.
    alpha = 0.45 if Case.of(seed).features["n_bootstrap"] else (0.05, 0.01, 0.3)[seed % 3]
    for name, table in (usual(seed) if alpha == 0.05 else usual_case(seed).tables(alpha)).items():
        slack = 1e-12 * table.estimate.abs().clip(upper=1e3)
        assert not (table.estimate < table.lower - slack).any(), name
        assert not (table.estimate > table.upper + slack).any(), name
        if "p_value" in table:
            null = int(name[1].endswith("ratio"))
            outside = (table.lower > null + 1e-12) | (table.upper < null - 1e-12)
            assert (table.p_value < alpha).equals(outside), name


def test_the_order_of_rows_and_rows_of_weight_zero_change_nothing(seed):
    case = Case.of(seed)
    absent = Case.of(seed + 1000, 40, **case.features).rows
    absent = absent.assign(weight=0.0, cluster=absent.cluster + 15, time=absent.time * 3, x=np.nan)
    rows = pd.concat([case.rows, absent]).sample(frac=1, random_state=seed)
    assert_same(case.but(rows, weighted=True).tables(), usual(seed))


def test_the_unit_of_time_changes_nothing(seed):
    case, unit = Case.of(seed), (365.25, 1 / 7, 86_400_000, 1e-5)[seed % 4]
    found = replace(case, unit=unit).tables()
    for (_, name), table in found.items():
        timed = case.features["estimand"] == "rmst" or name.startswith(("rmst", "median"))
        if timed and not name.endswith(("ratio", "strata")):
            table[table.columns.intersection(NUMBERS[:4])] /= unit
    assert_same(found, usual(seed))


def test_no_mixture_of_float_types_changes_anything(seed):
    # Tenths are inexact in both types, and visits put many rows exactly at each boundary.
    case = Case.of(seed, tied=True, timing=("window", "landmark")[seed % 2], n_bootstrap=0)
    case = replace(case, unit=(0.4, 2.8, 1.2)[seed % 3], times=(0.75, 2), settled=0.25)
    floats = [np.float32 if (seed % 6 + 1) >> place & 1 else np.float64 for place in range(3)]
    assert_same(replace(case, floats=floats).tables(), case.tables(), 1e-4)


def test_times_past_the_last_event_add_nothing(seed):
    case = Case.of(seed, estimand="survival", n_bootstrap=0)
    # In some trials everybody has had an event by then, and in the others many are still followed.
    ended = case.rows.time <= 2.5
    rows = case.rows.assign(ended=case.rows.ended & ended, time=case.rows.time.where(ended, 9))
    if seed % 2:
        rows = rows.assign(
            ended=True, time=rows.time.clip(upper=2.5), switch=rows.switch.clip(0, 2)
        )
    at_last, later = (replace(case.but(rows), times=(0.25, end)).tables() for end in (2.5, 8))
    timed = ("rmst_difference", "median_difference", "event_rate_ratio")
    assert_same(later, {key: table for key, table in at_last.items() if key[1] not in timed}, 1e-3)


def test_a_landmark_is_the_trial_of_those_who_reach_it_on_a_clock_that_starts_then(seed):
    case = Case.of(seed, timing="landmark")
    if case.features["estimator"] == "by_assignment":
        case = case.but(estimator="instrumental")
    rows = case.rows.assign(time=case.rows.time + 8, switch=case.rows.switch + 8)
    found = replace(case.but(rows), times=(8.25, 10), settled=8).tables()
    rows = case.rows.assign(received=case.rows.received ^ case.rows.switch.notna())
    expected = case.but(rows, timing=None).tables()
    if case.features["estimand"] == "rmst":  # which users see from assignment on
        for (_, name), table in found.items():
            if name == "survival":
                table[["estimate", "lower", "upper"]] -= 8
        expected = {key: table for key, table in expected.items() if key[1] != "survival_ratio"}
    assert_same(found, expected)


def test_swapping_the_arms_and_treatments_mirrors_the_result(seed):
    # Folds and resamples are drawn cell by cell, so only given ones can mirror.
    case = Case.of(seed, n_bootstrap=0, candidates=False)
    case = case.but(folds=case.features["folds"] and "given")
    swapped = case.rows.assign(assigned=1 - case.rows.assigned, received=1 - case.rows.received)
    found, expected = case.but(swapped).tables(), tables(case, seed)
    mates = {"always_taker": "never_taker", "never_taker": "always_taker"}
    for name, table in found.items():
        table = table.replace({"stratum": mates})
        if "arm" in table:
            table["arm"] = 1 - table.arm
        elif name[1].endswith("ratio"):
            if "std_error" in table:
                table["std_error"] /= table.estimate**2
            table[["estimate", "upper", "lower"]] = 1 / table[["estimate", "lower", "upper"]]
        elif name[1] != "strata":
            table[["estimate", "upper", "lower"]] = -table[["estimate", "lower", "upper"]]
        keys = list(table.columns.intersection(["level", "stratum", "arm", "time"]))
        found[name] = expected[name][keys].merge(table, on=keys)
    assert_same(found, expected)


def test_copies_within_clusters_add_nothing_but_ties(seed, monkeypatch):
    # Under Breslow's rule, unlike Efron's, three copies of a row are the row with weight 3.
    under = RiskSets.__init__
    monkeypatch.setattr(
        RiskSets, "__init__", lambda *given, **more: under(*given[:-1], "breslow", **more)
    )
    case = Case.of(seed, clustered=True, candidates=False)
    assert_same(case.but(pd.concat([case.rows] * 3)).tables(), case.tables())


def test_everybody_is_the_whole_fit_and_so_are_its_pooled_copies(seed):
    model = usual_case(seed).models[0]
    expected, scale = tables_of(model.result_), SCALES[seed % 4]
    assert_same({scale: subgroups(model, np.ones(400), scale=scale)}, {scale: expected[scale]})
    assert_same(tables_of(pool([model] * 3)), expected, 0)
