"""Data files as people really save them give the clean file's data, or a clear error."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal

from pscausal._cli._arguments import parser
from pscausal._files.trial.load import load_trial

ROWS = np.arange(60)
CLEAN = pd.DataFrame(
    {
        "arm": ROWS % 2,
        "took": (ROWS % 5 > 1) * 1,
        "days": ROWS * 21 / 10,
        "died": (ROWS % 3 > 0) * 1,
        "income": ROWS * 125.25,
        "site": ["Köln", "São Paulo", "none"] * 20,
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
EUROPEAN = CLEAN.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture
def load(tmp_path):
    def run(content, *options, name="trial.csv"):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = "--assigned arm --received took --time days --event died --covariates income site"
        return load_trial(parser().parse_args(["analyze", str(path), *columns.split(), *options]))

    return run


def assert_clean(trial, rows=ROWS):
    clean = CLEAN.iloc[rows]
    for field, column in zip(trial.y.dtype.names, ["arm", "took", "died", "days"], strict=True):
        assert_allclose(trial.y[field], clean[column], rtol=1e-14)
    assert_allclose(trial.X.income, clean.income, rtol=1e-14)
    assert_array_equal(pd.factorize(trial.X.site)[0], pd.factorize(clean.site)[0])


def edited(column, row, value, frame=CLEAN):
    frame = frame.astype(object)
    frame.loc[row, column] = value
    return frame


TEXTS = {
    "clean": TEXT,
    **{
        name: TEXT.encode(name)
        for name in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac_roman",
        )
    },
    "crlf": TEXT.replace("\n", "\r\n") + "\x1a",
    "cr": TEXT.replace("\n", "\r"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "pipes": CLEAN.to_csv(index=False, sep="|"),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands": CLEAN.assign(income=CLEAN.income.map("{:,}".format)),
    "european thousands": CLEAN.assign(
        income=CLEAN.income.map(lambda v: f"{v:_}".replace(".", ",").replace("_", "."))
    ).to_csv(index=False, sep=";", decimal=","),
    "title": "Trial export, version 2; days to death\n\n# arm\n" + TEXT,
    "empty rows": TEXT.replace("\n1,", "\n\n,,,,,\n1,") + " \n",
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "spaces": TEXT.replace(",", " ,\u00a0 ").replace("São ", "São  "),
    "upper case": TEXT.upper(),
    "mixed case labels": edited("site", 0, "KÖLN"),
    "words for flags": CLEAN.assign(
        arm=["No", "YES"] * 30, died=CLEAN.died > 0, took=CLEAN.took * 1.0
    ),
    "full-width digits": edited("income", 1, "１２５．２５"),
    "fixed decimals": CLEAN.astype({"arm": float}).to_csv(index=False, float_format="%.3f"),
    "scientific": CLEAN.to_csv(index=False, float_format="%.15E"),
    "R's write.table": CLEAN.to_csv(sep=" ", index_label=False),
    "a note over two lines": CLEAN.assign(note="first,\nsecond"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(load, form):
    assert_clean(load(TEXTS[form]))


def excel(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["arm"]}).to_excel(book, sheet_name="Read me")
        edited("income", 3, "375.75").to_excel(
            book, sheet_name="Data", startrow=3, startcol=1, index=False
        )


def old_excel(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, values in enumerate([list(CLEAN), *CLEAN.to_numpy().tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(str(path))


def labelled_stata(path):
    labels = {
        "arm": {0: "Placebo", 1: "Drug"},
        "died": {1: "Yes", 2: "No"},
        "site": {0: "a", 1: "b", 2: "c"},
    }
    CLEAN.assign(died=2 - CLEAN.died, site=ROWS % 3, days=CLEAN.days.astype("float32")).to_stata(
        path, value_labels=labels
    )


BINARIES = {
    "trial.xlsx": excel,
    "trial.xls": old_excel,
    "labelled.dta": labelled_stata,
    "new.dta": lambda path: CLEAN.to_stata(path, version=118),
    "trial.xpt": lambda path: pyreadstat.write_xport(
        CLEAN.rename(columns=str.upper), str(path), file_format_version=5
    ),
    "trial.parquet": lambda path: (
        CLEAN.assign(days=pd.to_timedelta(ROWS * 181_440, unit="s"), died=CLEAN.died > 0)
        .set_index("site")
        .to_parquet(path)
    ),
    "misnamed.csv": lambda path: CLEAN.convert_dtypes().to_parquet(path),
}


@pytest.mark.parametrize("name", BINARIES)
def test_binary_files(load, name):
    assert_clean(load(BINARIES[name], name=name))


def test_a_code_page_is_told_from_the_names_typed(load):
    content = (
        CLEAN.assign(возраст=ROWS)
        .to_csv(index=False)
        .replace("ö", "o")
        .replace("ã", "a")
        .encode("cp1251")
    )
    trial = load(content, "--covariates", "Возраст")
    assert_array_equal(trial.X["Возраст"], ROWS)
    assert "cp1251" in " ".join(trial.notes)


def test_labels_say_which_value_means_one(load):
    words = np.array(["Placebo", "Drug"])
    frame = CLEAN.assign(arm=words[CLEAN.arm], took=words[CLEAN.took], died=1 - CLEAN.died)
    with pytest.raises(ValueError, match="'Drug', 'Placebo'.*--assigned-label"):
        load(frame)
    trial = load(frame, "--assigned-label", "drug", "--event-label", "0")
    assert_clean(trial)
    assert trial.labels["arm_labels"] == ["Placebo", "Drug"]
    assert_clean(load(CLEAN.assign(arm=CLEAN.arm + 1.0), "--assigned-label", "2"))


@pytest.mark.parametrize("gap", ["", "NA", "n/a", ".", ".a", "NaN", "#N/A", " null "])
def test_missing_values_stop_the_run_or_are_dropped_and_counted(load, gap):
    frame = edited("site", [4, 9], gap, edited("days", 4, gap))
    with pytest.raises(
        ValueError,
        match=r"(?s)2 of 60 rows.*days: 1 missing \(first on line 6\).*site: 2 missing.*--drop",
    ):
        load(frame)
    trial = load(frame, "--drop-incomplete")
    assert_clean(trial, np.delete(ROWS, [4, 9]))
    assert "Dropped 2 of 60 rows" in " ".join(trial.notes)


def test_codes_for_missing_can_be_added_and_withdrawn(load):
    assert_clean(
        load(edited("income", 1, -99.0), "--missing", "-99", "--drop-incomplete"),
        np.delete(ROWS, 1),
    )
    assert_clean(load(TEXT.replace("none", "NA"), "--not-missing", "NA"))


def test_numbers_can_be_declared_labels_and_dates_are_days(load):
    trial = load(CLEAN.assign(site=["1", "2.0", "3a"] * 20), "--categorical", "SITE")
    assert trial.X.site[:3].tolist() == ["1", "2", "3a"]
    for date in ("1970-01-21", "1970/01/21", "21/01/1970", "1/21/1970", "21JAN1970", "21 Jan 1970"):
        assert load(CLEAN.assign(site=date)).X.site[0] == 20


def test_a_label_that_one_row_alone_has_is_pointed_out(load):
    assert "only one row has 'Koln'" in " ".join(load(edited("site", 0, "Koln")).notes)


def test_an_ambiguous_decimal_mark_is_asked_for(load):
    content = CLEAN.assign(days=ROWS, income=[f"{k + 1}.250" for k in ROWS]).to_csv(
        index=False, sep=";"
    )
    with pytest.raises(ValueError, match="'1.250' could be 1.25 or 1250.*--decimal"):
        load(content)
    assert load(content, "--decimal", ",").X.income[0] == 1250
    assert load(content, "--decimal", ".").X.income[0] == 1.25


def two_sheets(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        CLEAN[:30].to_excel(book, sheet_name="Interim")
        CLEAN.to_excel(book, sheet_name="Final")


def test_two_fitting_sheets_need_a_choice(load):
    with pytest.raises(ValueError, match="'Interim', 'Final'.*--sheet"):
        load(two_sheets, name="t.xlsx")
    assert_clean(load(two_sheets, "--sheet", "final", name="t.xlsx"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (edited("income", 10, "refused"), "", r"income: 1 unusable \('refused' on line 12\)"),
        (edited("income", 10, "1252,5"), "", "'1252,5' on line 12"),
        (edited("income", 10, "inf"), "", "'inf' on line 12"),
        (edited("days", 2, -1), "", "days: 1 unusable"),
        (edited("took", 2, "U"), "", "'U' on line 4"),
        (CLEAN.assign(arm=ROWS % 3), "--drop-incomplete", "'0', '1', '2'.*must have two"),
        (CLEAN.assign(arm=["a", "b", "c"] * 20), "--assigned-label a", "must have two"),
        (CLEAN, "--event-label dead", "no 'dead'"),
        (CLEAN.assign(income=[f"${k}" for k in ROWS]), "", "neither plain numbers"),
        (CLEAN.assign(income=[f"{k}.5-" for k in ROWS]), "", "neither plain numbers"),
        (CLEAN.assign(income=[f"{k} kg" for k in ROWS]), "", "Remove their units"),
        (CLEAN.assign(income=[f"{k % 12 + 1}/02/2024" for k in ROWS]), "", "day or the month"),
        (CLEAN.assign(income=[f"{k % 28 + 1} Okt 24" for k in ROWS]), "", "write dates as"),
        (TEXT.encode().replace("ö".encode(), b"\xf6", 1), "", "stray byte on line 2"),
        (CLEAN.assign(days="2024-01-01"), "", "holds dates"),
        (CLEAN, "--covariates incme", "no column 'incme'. Did you mean 'income'"),
        (CLEAN, "--covariates a,b", "Separate names by spaces"),
        (CLEAN, "--covariates DIED", "both --event and a covariate"),
        (CLEAN, "--encoding klingon", "no encoding"),
        (TEXT.replace("site", "income"), "", "columns 5 and 6 are all named"),
        (TEXT.replace("São Paulo", "São, Paulo", 1), "", "Line 3 has 7 fields"),
        (TEXT + "Total,60\n", "", "Line 62 has 2 fields"),
        (TEXT.replace("São Paulo", '"São Paulo', 1), "", "quotation mark on line 3"),
        (TEXT.splitlines()[0], "", "no rows"),
        ("", "", "empty"),
        (b"PK\x03\x04 cut short", "", "could not be read as Excel"),
        (b"\x1f\x8b\x08\x00 packed file, not text", "", "not text"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_name_their_cause(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, *options.split())


def test_a_missing_reader_gives_the_install_command(load, tmp_path, monkeypatch):
    excel(tmp_path / "made.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"\.\[files\]"):
        load((tmp_path / "made.xlsx").read_bytes())
