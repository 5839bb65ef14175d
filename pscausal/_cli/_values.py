"""Read and check the value of one option."""

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path

_FORMATS = ("html", "docx", "tex")


def condition(text: str) -> tuple[str, str]:
    """Read COLUMN=VALUE, with its values still as text."""
    name, equals, values = text.partition("=")
    if not (name.strip() and equals) or name[-1] in "!<>" or values.startswith("="):
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE[,VALUE], not {text!r}")
    return name.strip(), values


def report_format(text: str) -> str:
    """Read the name of a format."""
    if text.lower() in _FORMATS:
        return text.lower()
    # The list takes every word up to the next option, so this may be the data file.
    remedy = "; if that is the data file, put it before --format"
    raise argparse.ArgumentTypeError(
        f"expected html, docx or tex, with spaces between, not {text!r}"
        + (remedy if Path(text).suffix or os.path.exists(text) else "")
    )


def event_name(text: str) -> str:
    """Refuse a blank name."""
    if not text.strip():
        raise argparse.ArgumentTypeError(
            'expected words that can follow "the risk of", such as death, not a blank'
        )
    return text


def label(text: str) -> tuple[str, str]:
    """Read COLUMN=TEXT."""
    name, equals, label = text.partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(
            f'expected COLUMN=TEXT, such as "age=Age in years", not {text!r}'
        )
    return name, label


def chance_or_column(text: str) -> float | str:
    """Read a probability, or anything else as the name of a column."""
    if not re.fullmatch(r"[-+]?[\d_.,/]+(e[-+]?\d+)?%?|nan|inf|", text.strip().lower()):
        return text
    return checked(float, lambda v: 0 < v < 1, "a probability between 0 and 1, or a column")(text)


def length_or_date(text: str) -> float | str:
    """Read a length of time, or keep a date as text."""
    if re.match(r"\w+[-/. ]+\w+[-/., ]+\d\d|\d\d?[a-z]{3}\d\d", text.lower()):
        return text
    return length(text)


def length(text: str) -> float:
    """Read a length of time."""
    return checked(float, lambda v: 0 <= v < float("inf"), "a length of time of at least 0")(text)


def checked(kind: type, valid: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    """Make a reader of the numbers that are `valid`."""

    def convert(text: str) -> float:
        try:
            if valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert
