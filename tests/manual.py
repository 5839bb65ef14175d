"""The manual's examples, and the text block after each that shows what it prints."""

import os
import re

REWRITE = bool(os.environ.get("PSCAUSAL_DOCS"))
_DECIMAL = r"(-?\d+\.\d+(?:e[-+]\d+)?)"


def examples(page):
    """List the Python blocks, and the shell blocks that call pscausal."""
    found = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [
        (kind, code) for kind, code in found if kind == "python" or code.startswith("pscausal ")
    ]


def agrees(shown, printed):
    """Compare but for spacing and the last digit. A last line of dots stands for the rest."""
    if shown.endswith("\n..."):
        shown = shown.removesuffix("\n...")
        printed = "\n".join(printed.splitlines()[: shown.count("\n") + 1])
    expected, found = (re.split(_DECIMAL, text) for text in (shown, printed))
    if [word.split() for word in expected[::2]] != [word.split() for word in found[::2]]:
        return False
    for one, other in zip(expected[1::2], found[1::2], strict=True):
        digits, _, power = one.partition("e")
        last = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        if abs(float(one) - float(other)) > 1.5 * last:
            return False
    return True


def check_output(page, code, printed):
    text, printed = page.read_text("utf-8"), "\n".join(map(str.rstrip, printed.splitlines()))
    found = re.search(re.escape(f"{code}```\n") + r"((?:\n```text\n(.*?)\n```\n)?)", text, re.S)
    shown = found[2] or ""
    if not REWRITE:
        assert agrees(shown, printed), f"{page.name} shows\n{shown}\nbut its code prints\n{printed}"
        return
    if shown.endswith("\n..."):
        printed = "\n".join([*printed.splitlines()[: shown.count("\n")], "..."])
    block = f"\n```text\n{printed}\n```\n" if printed else ""
    page.write_text(text[: found.start(1)] + block + text[found.end(1) :], "utf-8")
