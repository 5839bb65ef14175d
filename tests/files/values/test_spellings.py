"""A cell's number under each decimal mark."""

from decimal import Decimal

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pscausal._files.values import spellings

NAN = np.nan
POINT_AND_COMMA = {
    "007": (7, 7),
    "-1.10": (-1.1, NAN),
    "1,5": (NAN, 1.5),
    " 1,5\u200b": (NAN, 1.5),
    "2.": (2, NAN),
    "1.250": (1.25, 1250),
    "0.250": (0.25, NAN),
    "1.2500": (1.25, NAN),
    "1,250.5": (1250.5, NAN),
    "0.30000000000000004": (0.1 + 0.2, NAN),
    "9" * 400: (NAN, NAN),
    "1_0": (NAN, NAN),
    "inf": (NAN, NAN),
    "": (NAN, NAN),
    Decimal("2.5"): (2.5, 2.5),
    None: (NAN, NAN),
}


def test_only_a_mark_before_three_digits_gives_two_numbers():
    read = spellings.readings(np.array(list(POINT_AND_COMMA), dtype=object))
    assert_array_equal(np.column_stack([read["."], read[","]]), list(POINT_AND_COMMA.values()))


@settings(derandomize=True, deadline=None)
@given(st.lists(st.from_regex(r"[+-]?[019]{0,4}[., ]?[05３]{0,4}[.,e\n]?5?", fullmatch=True)))
def test_a_column_reads_as_its_cells_do_one_by_one(texts):
    for mark, read in spellings.readings(np.array(texts, dtype=object)).items():
        assert_array_equal(read, [spellings._number(text, mark) for text in texts])
