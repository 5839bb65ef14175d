"""When two spellings are one label, and which spellings are gaps."""

import re
import string
from collections import Counter
from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from ..._data.target import FLAG_WORDS
from ..._utils.typing import Array
from ..source import folded, tidy

# "none" is left out: it is too often a real level.
MISSING = frozenset(
    ["", ".", "._", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n", "#n/a", "#null!"]
    + ["#value!", "#div/0!", "#ref!", "#num!", "#name?"]
    + [f".{letter}" for letter in string.ascii_lowercase]
)
# Three zeros may be thousands, so they are dropped only from a flag's 0 and 1.
_WHOLE = re.compile(r"^(?![2-9]\d*[.,]000$|1\d+[.,]000$)([+-]?\d+)[.,]0+$")
# Other letter cases of a label are slips of the hand up to this share of its rows.
_SLIPS = 0.1


def label_key(value: object) -> str:
    """Return the form in which labels are compared; 2, 2.0 and "2,00" are one label."""
    return _WHOLE.sub(r"\1", folded(value))


def key_among(value: object, apart: Container[str]) -> str:
    """Return a label's key, or its own spelling if that key's spellings are kept `apart`."""
    return tidy(value) if (key := label_key(value)) in apart else key


def shared_keys(names: Iterable[object]) -> set[str]:
    """Return the keys that two of these names share."""
    keys = Counter(map(label_key, set(map(tidy, names))))
    return {key for key, count in keys.items() if count > 1}


def used_apart(texts: Array, keys: Array, counts: Array) -> set[str]:
    """Return the keys whose other spellings are too common to be slips, as in AA, Aa and aa."""
    spellings: dict[str, Counter[str]] = {}
    for k in np.flatnonzero(pd.Index(keys, dtype=object).duplicated(keep=False)):
        if keys[k] not in FLAG_WORDS and keys[k] not in MISSING and np.isnan(as_number(keys[k])):
            spellings.setdefault(keys[k], Counter())[texts[k]] += counts[k]
    return {key for key, n in spellings.items() if n.total() - max(n.values()) > _SLIPS * n.total()}


def as_number(text: str) -> float:
    """Read a typed number with either decimal mark; NaN if it is none, or may be thousands."""
    try:
        return float(text.replace(",", ".")) if not re.search(r"_|,\d{3}$", text) else np.nan
    except ValueError:
        return np.nan


def as_option(option: str, words: Iterable[str]) -> str:
    """Write an option as it is typed, in the quotes that every shell takes."""
    quoted = (word if re.fullmatch(r"[\w.,=+/-]+", word) else f'"{word}"' for word in words)
    return " ".join([option, *quoted])
