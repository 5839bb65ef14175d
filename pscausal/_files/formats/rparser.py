"""Parse R's files with rdata, and get past the objects that it does not know.

A file is one stream, so a fitted model that cannot be parsed would take the table with it.
"""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObjectInfo, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

# R's codes for types that rdata lacks, each with a type that is laid out in the same way.
_STAND_INS = {
    24: 9,  # raw bytes, as a string
    248: 249,  # an attached package, as a namespace
    250: 241,  # the base namespace, as the base environment
    252: 241,  # the value of an argument that was never evaluated, likewise
}
_BYTECODE = {kind.value for kind in BYTECODE_SPECIAL_SET}
# The type is the lowest byte of an object's flags.
_TYPE = 0xFF


def parse(data: bytes) -> Any:
    """Return rdata's tree of the objects in an unpacked file."""
    constructors = defaultdict(lambda: _opaque, DEFAULT_ALTREP_MAP)
    constructors[b"deferred_string"] = _deferred_string
    constructors[b"compact_intseq"] = _whole_sequence
    constructors[b"wrap_list"] = constructors[b"wrap_real"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns when the suffix is not the one it expects
        if not (start := re.match(rb"(RDX\d\n)?X\n", data)):  # not R's default form
            return parse_data(data, altrep_constructor_dict=constructors)
        body = memoryview(data)[start.end() :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=constructors)
        parsed = parser.parse_all()
    parser.check_complete()
    return parsed


class _Parser(ParserXDR):
    _flags: int | None = None

    def parse_int(self) -> int:
        flags, self._flags = self._flags, None
        return super().parse_int() if flags is None else flags

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        if info_int in _BYTECODE:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        flags = self.parse_int()
        if stand_in := _STAND_INS.get(flags & _TYPE):
            flags = flags & ~_TYPE | stand_in
        self._flags = flags
        # An ordinary object within compiled code, such as a function, is no part of that code.
        return super().parse_R_object(reference_list)


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _opaque(state: Any) -> tuple[RObjectInfo, Any]:
    """Stand in for a vector that only its own package can spell out."""
    return _info(RObjectType.ANY), None


def _whole_sequence(state: Any) -> tuple[RObjectInfo, Any]:
    """Spell out a:b; rdata leaves the last two values off one that falls."""
    length, first, step = state.value
    return _info(RObjectType.INT), (first + step * np.arange(length)).astype(np.int32)


def _deferred_string(state: Any) -> tuple[RObjectInfo, Any]:
    """Spell out as.character() of numbers, which R saves undone; rdata would write NA as "nan"."""
    numbers = state.value[0]
    char = replace(numbers, info=_info(RObjectType.CHAR), attributes=None)
    cells = np.ma.filled(numbers.value.astype(float), np.nan).tolist()
    texts = [replace(char, value=None if v != v else b"%.15g" % v) for v in cells]
    return _info(RObjectType.STR), texts
