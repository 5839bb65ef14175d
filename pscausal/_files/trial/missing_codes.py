"""The user's codes for a gap, and the values that only look like one."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._utils.checks import suggestion
from ..remarks import Remarks
from ..source import folded
from ..values.columns import Column
from ..values.spellings import label_key


def with_missing_codes(
    columns: Mapping[str, Column], header: Sequence[str], args: argparse.Namespace, remarks: Remarks
) -> dict[str, Column]:
    """Give each column its missing codes and real values, and say where codes were found."""
    real: dict[str, list[str]] = {name: [] for name in columns}
    for typed in args.not_missing:
        for name, own_words in _words(typed, columns, header)[0].items():
            real[name] += own_words
    declared: dict[str, list[str]] = {name: [] for name in columns}
    for typed in dict.fromkeys(args.missing):
        owner, equals, _ = typed.partition("=")
        words, bare = _words(typed, columns, header)
        if bare:
            words = {
                n: w for n, w in words.items() if label_key(typed) not in map(label_key, real[n])
            }
        hits = {}
        for name, own_words in words.items():
            found = np.any([columns[name].matching(word) for word in own_words], axis=0)
            if count := columns[name].counts[found].sum():
                hits[name] = f"{count:,} in {name}"
                declared[name] += own_words
        if bare and equals and owner[:1].isalpha() and not hits:
            raise ValueError(
                f"--missing {typed}: there is no column {owner!r}. {suggestion(owner, header)}"
            )
        text = f"--missing {typed} matched {', '.join(hits.values()) or 'no value in use'}."
        if bare and len(hits) > 1:
            remarks.warnings.append(f"{text} For one column alone, write --missing COLUMN={typed}.")
        else:
            remarks.notes.append(text)
    return {
        name: replace(column, declared=tuple(declared[name]), real=tuple(real[name]))
        if real[name] or declared[name]
        else column
        for name, column in columns.items()
    }


def _words(
    typed: str, columns: Mapping[str, Column], header: Sequence[str]
) -> tuple[dict[str, list[str]], bool]:
    """Return the values that COLUMN=A,B or a bare value names in each column, and if it is bare."""
    owner, equals, codes = typed.partition("=")
    if not (equals and folded(owner) in map(folded, header)):
        return {name: [typed] for name in columns}, True
    own = [owner] if owner in columns else [n for n in columns if folded(n) == folded(owner)]
    return {name: columns[name].split(codes) for name in own}, False
