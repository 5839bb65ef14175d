"""Which values of a column mean arm 1, receipt, a switch, the event, its competitor, or none."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._data.target import FLAG_WORDS
from ..._utils.typing import Array
from ..source import Remarks, folded
from .columns import Column
from .spellings import as_option, label_key

COMPETING = 2
# For each role and meaning: the option that names its values, and the meaning in words.
_MEANINGS = {
    "assigned": {1: ("--assigned-label", "arm 1"), 0: ("", "arm 0")},
    "received": {
        1: ("--received-label", "arm 1's treatment"),
        0: ("--not-received-label", "arm 0's treatment"),
    },
    "switched": {1: ("--switched-label", "a switch"), 0: ("--not-switched-label", "no switch")},
    "event": {
        1: ("--event-label", "the event"),
        COMPETING: ("--competing-label", "the competing event"),
        0: ("--censored-label", "censoring"),
    },
}
# The role of --event in a yes-or-no outcome.
OUTCOME = "outcome"
_MEANINGS[OUTCOME] = _MEANINGS["event"] | {0: ("--no-event-label", "no event")}
# Values of a flag beyond those named are stray, not a third arm, up to this share of the rows.
_STRAY_SHARE = 0.05
# With more values than this unexplained, the column is likelier to be the wrong one.
_MOST_VALUES = 12
_NEGATION = re.compile(
    r"^(no|non|none|never|without|kein\w*|ohne|pas|sans|sin|sem|geen)\b|^non(?=\w{4})"
    r"|\b(not|nicht|free|absent)\b|n['’]t\b|eventfree|^un\w+ed\b"
)
_NO_TREATMENT = r"^(placebo|controls?|sham|(usual|standard( of)?) care|refused|declined)\b"
# Words that deny a role's 1 without a negation.
_OPPOSITES = {
    "assigned": re.compile(_NO_TREATMENT),
    "received": re.compile(_NO_TREATMENT),
    "switched": re.compile(r"\b(stay|remain|adher|complian|complied|complete|continu)"),
    "event": re.compile(
        r"censor|(?<!li)cens(?![a-z])|(?<![a-z])cens(?!us)|zensi|alive|living|lived"
        r"|surviv(e|or|ing)|^survival$|\b(über)?leb(t|end)\b|\bviv(ant|o)\b"
    ),
}


@dataclass(frozen=True)
class Flag:
    """A column's `meanings`, one per distinct value; NaN where it is missing or has none."""

    role: str
    column: Column
    meanings: Array

    @cached_property
    def rows(self) -> Array:
        """Each row's meaning."""
        return self.meanings[self.column.codes]

    def applied_to(self, whole: Column) -> Array:
        """Read the same column before its rows were selected."""
        if whole is self.column:
            return self.rows
        known = dict(zip(self.column.keys, self.meanings, strict=True))
        return np.array([known.get(key, np.nan) for key in whole.keys])[whole.codes]

    def values(self, meaning: int) -> list[int]:
        """List the distinct values with a meaning, the commonest first."""
        return self.column.commonest(self.meanings == meaning)

    def _option(self, meaning: int, further: Sequence[int] = ()) -> str:
        words = map(self.column.typed, [*self.values(meaning), *further])
        return as_option(_MEANINGS[self.role][meaning][0], words)

    def remedy(self) -> str:
        """Say how to give the other values a meaning, without selecting on them."""
        column, lost = self.column, np.isnan(self.meanings)
        others = column.commonest(lost)
        if self.role == "assigned":
            if not (lost & ~column.absent).any():
                return ""
            where = column.option("--where", [*self.values(0), *self.values(1)])
            return f"It must have two: keep the arms to compare, as in {where}."
        if len(others) > _MOST_VALUES:
            return f"Check that {column.name} is the right column for --{_column_of(self.role)}."
        words, zeros = _MEANINGS[self.role], [*self.values(0), *others]
        verb = "all mean" if len(zeros) > 1 else "means"
        text = f"If {column.shown(zeros, 20)} in {column.name} {verb} {words[0][1]}, pass "
        text += f"{self._option(1)} {self._option(0, others)}."
        rest = " or ".join(option for meaning, (option, _) in words.items() if meaning)
        text += f" A value may also be named in {rest}."
        return text + " An unknown outcome is not the same as no event." * (self.role == OUTCOME)

    def describe(self, kept: Array) -> str:
        """Say what each value was taken for, and how many of the rows kept have it."""
        counts = {k: np.count_nonzero((self.rows == k) & kept) for k in _MEANINGS[self.role]}
        parts = [
            f"{self.column.shown(values)} means {words} ({counts[meaning]:,} rows)"
            if (values := self.values(meaning))
            else f"no value means {words}"
            for meaning, (_, words) in _MEANINGS[self.role].items()
            if meaning != COMPETING or self.values(meaning)
        ]
        return f"In {self.column.name}, {'; '.join(parts)}."

    def arm_labels(self) -> list[str]:
        """Name the arms after their values."""
        names = []
        for values in map(self.values, (0, 1)):
            synonyms = not np.isnan(_truths(self.column.label_keys[values])).any()
            names.append(
                " or ".join(dict.fromkeys(self.column.levels[values[:1] if synonyms else values]))
            )
        if not all(names) or list(map(label_key, names)) == ["0", "1"]:
            return ["Arm 0", "Arm 1"]
        return [name if len(name) > 3 else f"{self.column.name} {name}" for name in names]


def read_flag(
    role: str, column: Column, typed: Mapping[int, Sequence[str]], remarks: Remarks
) -> Flag:
    """Read a flag, given the user's words for each meaning; infer only what is beyond doubt."""
    name = folded(column.name)
    if role == "event" and "cnsr" in name and not (typed[1] or typed[0]):
        raise ValueError(
            f"Column {column.name!r} (--event) is named as CDISC's censoring flag, in which 0 is "
            "the event. Say which value is the event, as in --event-label 0."
        )
    if role == OUTCOME and "cnsr" in name and not (typed[1] and typed[0]):
        raise ValueError(
            f"Column {column.name!r} (--event) is named as CDISC's flag for times to an event, "
            "which also marks those who left early. Name those times with --time; or, if everybody "
            "was seen at the end, the values with --event-label and --no-event-label."
        )
    meanings = _named(role, column, typed, remarks)
    _join_spellings(column, meanings, remarks)
    if not typed[1]:
        _infer_ones(role, column, meanings, zeros_named=bool(typed[0]))
    if not typed[0]:
        if role == "event" and name == "cnsr" and set(column.keys[meanings == 1]) == {"0"}:
            meanings[_open(column, meanings) & (column.readings["."] > 0)] = 0
        elif typed[1]:
            _infer_zeros(column, meanings)
    _join_spellings(column, meanings, remarks)
    flag = Flag(role, column, meanings)
    strays = column.counts[_open(column, meanings)].sum()
    blanks = column.counts[np.isnan(meanings)].sum() - strays
    # With one value and blanks, the blanks are the other value, and dropping them spoils all.
    one_sided = not (flag.values(1) and (flag.values(0) or typed[0])) and (strays or blanks)
    if one_sided or strays > _STRAY_SHARE * (len(column.cells) - blanks):
        remedy = flag.remedy() if flag.values(1) else _ask(role, column)
        if one_sided and role == "assigned" and not strays:
            remedy = "Write both arms into the column."
        raise ValueError(f"{_found(role, column)} {remedy}")
    _doubt_direction(flag, bool(typed[1] or typed[0]), remarks)
    return flag


def words_for_receipt(assigned: Flag, received: Column) -> list[str]:
    """Return the word for arm 1, if receipt is written in the arms' words and is no plain flag."""
    keys, arms = received.label_keys, assigned.column.label_keys
    zeros, ones = ({key.casefold() for key in arms[assigned.meanings == k]} for k in (0, 1))
    if not zeros & ones:  # letter case does not tell the arms apart, so it need not agree
        keys, arms = (np.array([key.casefold() for key in k], dtype=object) for k in (keys, arms))
    same_words = set(arms[~np.isnan(assigned.meanings)]) <= set(keys[~received.absent])
    # Labels in the arms' words outrank the codes 0 and 1 beneath them.
    if not same_words or not np.isnan(_truths(arms[~np.isnan(assigned.meanings)])).any():
        return []
    return [received.typed(k) for k in np.flatnonzero(np.isin(keys, arms[assigned.meanings == 1]))]


def _column_of(role: str) -> str:
    return "event" if role == OUTCOME else role


def _open(column: Column, meanings: Array) -> Array:
    return np.isnan(meanings) & ~column.absent


def _found(role: str, column: Column) -> str:
    values = column.shown(column.commonest(column.counts > 0))
    return f"Column {column.name!r} (--{_column_of(role)}) has the values {values}."


def _ask(role: str, column: Column) -> str:
    if role == "assigned" and len(column.commonest(~column.absent)) > 2:
        return (
            f"It must have two: keep the arms to compare with --where {column.name}=A,B, and name "
            "arm 1 with --assigned-label."
        )
    named = [f"{words} with {option}" for option, words in _MEANINGS[role].values() if option]
    blank = ' A blank is "".' if role != "assigned" and column.gaps.any() else ""
    return f"Say which value means {', and which '.join(named)}.{blank}"


def _truths(keys: Array) -> Array:
    return np.array([FLAG_WORDS.get(key.lower(), np.nan) for key in keys], dtype=float)


def _named(
    role: str, column: Column, typed: Mapping[int, Sequence[str]], remarks: Remarks
) -> Array:
    meanings = np.full(len(column.counts), np.nan)
    words = [(meaning, word) for meaning in typed for word in typed[meaning]]
    for meaning, word in words:
        found = column.matching(word)
        if (found & ~np.isnan(meanings) & (meanings != meaning)).any():
            raise ValueError(f"{word!r} of {column.name} is given two meanings. Name it once.")
        meanings[found] = meaning
        warn_of_two_readings(column, word, remarks)
    for meaning, word in words:
        found, key = column.matching(word), label_key(word)
        # Y also names yes and 1, unless it is a code with a label of its own.
        if key in FLAG_WORDS and key not in column.labels:
            alike = _truths(column.label_keys) == FLAG_WORDS[key]
            if column.labels:
                alike &= np.isin(column.keys, list(column.labels))
            meanings[alike & _open(column, meanings)] = meaning
            found = found | (alike & (meanings == meaning))
        option = _MEANINGS[role][meaning][0]
        if not found.any() and meaning:
            raise ValueError(f"{_found(role, column)} It has no {word!r}: correct {option}.")
        if not found.any():
            remarks.notes.append(f"No row has {word!r} in {column.name}, which {option} names.")
    return meanings


def _join_spellings(column: Column, meanings: Array, remarks: Remarks) -> None:
    """Give "Dead" the meaning of "dead", unless only letter case tells the meanings apart."""
    joined, known = meanings.copy(), ~np.isnan(meanings)
    for meaning in np.unique(meanings[known]):
        rivals = column.other_cases(known & (meanings != meaning))
        alike = column.other_cases(meanings == meaning) & ~rivals
        joined[alike & _open(column, meanings)] = meaning
    added = np.isnan(meanings) & ~np.isnan(joined)
    if added.any() and len(np.unique(joined[~column.absent])) > 1:
        meanings[:] = joined
        remarks.warnings.append(
            f"In {column.name}, {column.shown(column.commonest(added))} was taken to mean the same "
            "as its other letter case. If it does not, name every value's meaning."
        )


def warn_of_two_readings(column: Column, word: str, remarks: Remarks) -> None:
    """Point out a word that is one value's code and another's label."""
    key = label_key(word)
    others = [code for code, text in column.labels.items() if label_key(text) == key != code]
    if others and key in column.labels:
        remarks.warnings.append(
            f"In {column.name}, {word} was taken as the code labelled {column.labels[key]!r}. For "
            f"the label {word!r}, type its code, {others[0]}."
        )


def _plain_flag(column: Column, among: Array) -> Array | None:
    """Read values as yes and no, by their labels or else by their codes, if nearly all are."""
    for keys in (column.label_keys, column.keys):
        truths = np.where(among, _truths(keys), np.nan)
        strays = column.counts[among & np.isnan(truths)].sum()
        both = (truths == 0).any() and (truths == 1).any()
        if not strays or (both and strays <= _STRAY_SHARE * column.counts[among].sum()):
            return truths
    return None


def _infer_ones(role: str, column: Column, meanings: Array, *, zeros_named: bool) -> None:
    left = _open(column, meanings)
    truths = _plain_flag(column, left)
    if zeros_named:
        if len(set(column.label_keys[left])) == 1 and (meanings == 0).any():
            # After --censored-label "", a lone "No" is not the event.
            zeros = _truths(column.label_keys[meanings == 0])
            if truths is None or (truths == 1).any() or (zeros == 1).any():
                meanings[left] = 1
        elif truths is not None and not (_truths(column.label_keys[meanings == 0]) == 1).any():
            meanings[left] = truths[left]
        return
    if truths is None:
        truths = np.where(left, _truths(column.label_keys), np.nan)
        if not ((truths == 0).any() and (truths == 1).any()):
            raise ValueError(f"{_found(role, column)} {_ask(role, column)}")
    meanings[left] = truths[left]


def _infer_zeros(column: Column, meanings: Array) -> None:
    left, truths = _open(column, meanings), _truths(column.label_keys)
    ones = np.unique(truths[meanings == 1])
    if len(ones) == 1 and (opposite := left & (truths == 1 - ones[0])).any():
        meanings[opposite] = 0
    elif left.any():
        meanings[left & (column.label_keys == column.label_keys[column.commonest(left)[0]])] = 0


def _doubt_direction(flag: Flag, named: bool, remarks: Remarks) -> None:
    column, role = flag.column, _column_of(flag.role)
    ones, zeros = (column.levels[flag.values(meaning)] for meaning in (1, 0))
    if named:
        yes = (_truths(column.label_keys[flag.meanings == 1]) == 1).any()
        doubtful = role == "event" and "cnsr" in folded(column.name) and yes
    else:
        doubtful = _name_denies(role, column.name) or _labels_deny(role, ones, zeros)
    if doubtful and len(ones) and len(zeros):
        option, words = _MEANINGS[role][1]
        turned, kept = (as_option(option, map(column.typed, flag.values(k))) for k in (0, 1))
        remarks.warnings.append(
            f"In {column.name}, {column.shown(flag.values(1))} was taken for {words}, but its "
            f"name suggests the opposite. If so, pass {turned}"
            + ("." if named else f"; if not, {kept}.")
        )


def _words(text: str) -> str:
    return folded(re.sub(r"[_.-]|(?<=[a-z])(?=[A-Z])", " ", text))


def _signs(role: str, text: str) -> tuple[bool, bool]:
    """Say whether a text has a word for the opposite, and whether it has a negation."""
    words = _words(text)
    return bool(_OPPOSITES[role].search(words)), bool(_NEGATION.search(words))


def _name_denies(role: str, name: str) -> bool:
    """Say whether a column's name denies its role: "alive" does, and "not_alive" does not."""
    # "nonfatal_mi", "unemployed" and "relapse_free_status" name events, so only these negate.
    negation = re.search(r"^(not?\b|untreated)|event ?free|free$", _words(name))
    return _signs(role, name)[0] != bool(negation)


def _labels_deny(role: str, ones: Iterable[str], zeros: Iterable[str]) -> bool:
    """Say whether a label of 1 denies the role."""
    # "Non-fatal stroke" is an event where the other label is "None" or "Censored".
    settled = any(opposite != negated for opposite, negated in (_signs(role, z) for z in zeros))
    signs = (_signs(role, label) for label in ones)
    return any(not negated if opposite else negated and not settled for opposite, negated in signs)
