"""Read the columns that the options name, and those that may show that people repeat."""

import argparse
from collections.abc import Sequence

from ..formats.dispatch import read_columns
from ..source import Source, folded
from ..values.identifiers import may_show_repeats

# Up to this many bytes, reading every column takes a few seconds at most.
_SMALL_FILE = 2**23
# In a larger file only the first few are read, among which an identifier usually is.
_FIRST_COLUMNS = 5


def read_with_unnamed(args: argparse.Namespace, wanted: Sequence[str]) -> Source:
    """Return the `wanted` columns and, unless --id settles who is one person, others."""
    named, offered = set(map(folded, wanted)), dict[str, int]()
    small = args.file.is_file() and args.file.stat().st_size <= _SMALL_FILE

    def is_read(name: str) -> bool:
        if args.id or folded(name) in named:
            return False
        early = offered.setdefault(name, len(offered)) < _FIRST_COLUMNS
        return small or early or may_show_repeats(name)

    return read_columns(args.file, wanted, args.encoding, args.sheet, is_read)
