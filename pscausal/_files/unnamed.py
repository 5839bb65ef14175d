"""Read, beside the columns that the options name, those that may show that people repeat."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace

from .formats import read_columns
from .identifiers import may_show_repeats
from .source import Source, folded

# Up to this many bytes, reading every column takes about a second.
_SMALL_FILE = 2**23
# In a larger file only the first few are read, among which an identifier usually is.
_FIRST_COLUMNS = 5


def read_with_unnamed(args: argparse.Namespace, wanted: Sequence[str]) -> Source:
    """Return the `wanted` columns and others, whose faults and notes are left out."""
    named, offered, broken = set(map(folded, wanted)), dict[str, int](), set[str]()
    # A pipe cannot be read again after a fault.
    size = args.file.stat().st_size if args.file.is_file() else None
    most = 0 if size is None else _FIRST_COLUMNS if size > _SMALL_FILE else size

    def is_read(name: str) -> bool:
        if folded(name) in named or name in broken:
            return False
        return offered.setdefault(name, len(offered)) < most or may_show_repeats(name)

    while True:
        try:
            source = read_columns(args.file, wanted, args.encoding, args.sheet, is_read)
        except ValueError as error:
            if size is None or not (others := set(offered) - broken):
                raise
            blamed = re.match(r"Column (.+?') ", str(error))
            broken |= {name for name in others if blamed and repr(name) == blamed[1]} or others
        else:
            starts = tuple(s for name in offered for s in (f"In {name}, ", f"{name} is "))
            return replace(source, notes=[n for n in source.notes if not n.startswith(starts)])
