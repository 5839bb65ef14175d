"""Whether a flag's name or labels say that its 1 marks the absence of the thing."""

import re
from collections.abc import Iterable

from ..source import folded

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


def _words(text: str) -> str:
    return folded(re.sub(r"[_.-]|(?<=[a-z])(?=[A-Z])", " ", text))


def _signs(role: str, text: str) -> tuple[bool, bool]:
    """Say whether a text has a word for the opposite, and whether it has a negation."""
    words = _words(text)
    return bool(_OPPOSITES[role].search(words)), bool(_NEGATION.search(words))


def _denies(role: str, text: str) -> bool:
    opposite, negated = _signs(role, text)
    return opposite != negated


def name_denies(role: str, name: str) -> bool:
    """Say whether a column's name denies its role: "alive" does, and "not_alive" does not."""
    # "nonfatal_mi", "unemployed" and "relapse_free_status" name events, so only these negate.
    negation = re.search(r"^(not?\b|untreated)|event ?free|free$", _words(name))
    return _signs(role, name)[0] != bool(negation)


def labels_deny(role: str, ones: Iterable[str], zeros: Iterable[str]) -> bool:
    """Say whether a label of 1 denies the role."""
    # "Non-fatal stroke" is an event where the other label is "None" or "Censored".
    settled = any(_denies(role, label) for label in zeros)
    signs = (_signs(role, label) for label in ones)
    return any(not negated if opposite else negated and not settled for opposite, negated in signs)
