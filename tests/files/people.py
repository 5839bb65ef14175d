"""A small trial, and a way to load it as the command does."""

import shlex

import numpy as np
import pandas as pd
import pyreadstat

from pscausal._cli._arguments import parser
from pscausal._files.trial.load import load_trial

ROWS = np.arange(120)
PEOPLE = pd.DataFrame(
    {
        "z": ROWS % 2,
        "d": (ROWS % 5 > 1) * 1,
        "t": ROWS * 9 + 9,
        "e": (ROWS % 3 > 0) * 1,
        "age": 40 + ROWS % 37,
    }
)
ENTRY = pd.Series(pd.date_range("2020-01-01", periods=120))
EXIT = ENTRY + pd.to_timedelta(PEOPLE.t, "D")


def save(frame, path, labels=None, **options):
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    elif path.suffix == ".xpt":
        pyreadstat.write_xport(frame, str(path), file_format_version=5)
    elif path.suffix == ".dta":
        frame.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, **options)
    return path


def load(folder, frame, options="", kind="csv", **saving):
    path = save(frame, folder / f"trial.{kind}", **saving)
    words = shlex.split(f"--assigned z --received d --time t --event e {options}")
    return load_trial(parser().parse_args(["analyze", str(path), *words]))


def assert_people(trial, rows=ROWS):
    for field, name in zip(("assigned", "received", "time", "event"), "zdte", strict=True):
        np.testing.assert_array_equal(trial.y[field], PEOPLE[name].to_numpy()[rows])


def said(trial):
    return " ".join(trial.notes)


def warned(trial):
    return " ".join(trial.warnings)
