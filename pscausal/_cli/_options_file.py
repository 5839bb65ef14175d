"""Options in a file: the `options.txt` that each run writes, and `@FILE` on a command line.

The file is words, with quotes as in a POSIX shell, and `#` starts a comment. A backslash is itself,
except before a space or a quote inside a value. Every value with a backslash is written in single
quotes, where nothing is special. The first line names the format, which only ever gains options.
"""

import argparse
import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_FORMAT = 1
_HEADER = "# pscausal options, format"
_OPTION = re.compile(r"--[a-z][a-z-]*(?==|$)")
# A value is over where only the end of the line, a comment or the next option follows.
_OVER = r"[ \t]*(?:[\r\n]|\Z|--[a-z]|\#[ ])"
_PIECE = re.compile(
    rf"""
      '(?P<single>[^']*)'
    | "(?P<double>(?:\\"(?!{_OVER})|[^"])*+)"
    | \\(?P<escaped>['"]|[ ](?!{_OVER}))
    | (?P<plain>[^\s'"])
    """,
    re.ASCII | re.VERBOSE,
)
# Between words: white space, comments, and the backslash with which a shell continues a line.
_GAP = re.compile(r"(?:\s|#.*|\\[ \t]*\r?$)*", re.ASCII | re.MULTILINE)
# A later option also takes the place of one that it excludes.
_RIVALS = {"--window": "--landmark", "--time": "--followed-to", "--boosted": "--learners"}
_RIVALS |= {other: one for one, other in _RIVALS.items()}


def options_text(args: argparse.Namespace, command: argparse.ArgumentParser) -> str:
    """Write the options that repeat a run: those that were given, and the seed."""
    lines = [f"{_HEADER} {_FORMAT}", f"# To repeat: {command.prog} @THIS_FILE"]
    if path := getattr(args, "file", None):
        # Otherwise a name such as -a.csv would be read as an option.
        lines.append(shlex.quote(f".{os.sep}{path}" if str(path)[0] in "-@" else str(path)))
    # argparse has no public list of a parser's options.
    for action in vars(command)["_actions"]:
        value = getattr(args, action.dest, None)
        given = value not in (None, command.get_default(action.dest)) or action.dest == "seed"
        if action.option_strings and given and action.const in (None, True):
            lines += map(shlex.join, _groups(action, value))
    return "\n".join([*lines, ""])


def _groups(action: argparse.Action, value: Any) -> Iterator[list[str]]:
    option = action.option_strings[0]
    values = (
        [] if value is True else list(map(_word, value if isinstance(value, list) else [value]))
    )
    plain = not any(word.startswith(("-", "@")) for word in values)
    if action.nargs in (0, 2) or (plain and (action.nargs or len(values) == 1)):
        yield [option, *values]
    else:
        yield from ([option, word] if plain else [f"{option}={word}"] for word in values)


def _word(value: object) -> str:
    if isinstance(value, tuple):
        return "=".join(value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def expand(words: list[str]) -> tuple[list[str], list[str]]:
    """Put each file's options in its place. Of a file's and another's, the later option holds.

    Return the words of the command, and apart from them the data file that a file of options names.
    """
    groups: list[tuple[int, list[str]]] = []  # each option with its values, by its source
    data: list[str] = []
    for place, word in enumerate(words):
        if not _names_file(word, first=place == 0):
            _add(groups, word, 0)
            continue
        own = _read(Path(word[1:]))
        if not _OPTION.match(own[0]):
            data = [own.pop(0)]
        for item in own:
            _add(groups, item, place + 1)
    return [word for _, group in groups for word in group], data


def _names_file(word: str, *, first: bool) -> bool:
    """Tell @FILE from a column, a label or a data file whose name begins so."""
    if not word.startswith("@") or os.path.exists(word):
        return False
    return first or os.path.isfile(word[1:])


def _add(groups: list[tuple[int, list[str]]], word: str, source: int) -> None:
    if option := _OPTION.match(word):
        replaced = option[0], _RIVALS.get(option[0])
        groups[:] = [
            (own, group)
            for own, group in groups
            if own == source or group[0].partition("=")[0] not in replaced
        ]
        groups.append((source, [word]))
    elif groups and groups[-1][0] == source:
        groups[-1][1].append(word)
    else:
        # A word that follows a file is no value of that file's last option.
        groups.insert(0, (source, [word]))


def _read(path: Path) -> list[str]:
    try:
        text = path.read_bytes().decode("utf-8-sig")
        if "\n" not in text:  # else its first comment would run to the end of the file
            text = text.replace("\r", "\n")
        words = list(_split(text))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(
            f"the options in {path} cannot be read ({cause}); name a UTF-8 text file, with quotes "
            "around each value that has a space or a quote"
        ) from None
    if (found := re.match(rf"{_HEADER} (\d+)", text)) and int(found[1]) > _FORMAT:
        raise ValueError(f"{path} is from a later version of pscausal; upgrade to read it")
    if not words:
        raise ValueError(f"{path} holds no options; name the options.txt that a run wrote")
    return words


def _split(text: str) -> Iterator[str]:
    """Split words as a shell does, except that a backslash is mostly itself, as in a path."""
    at = 0
    while (gap := _GAP.match(text, at)) and (at := gap.end()) < len(text):
        pieces = []
        while found := _PIECE.match(text, at):
            piece, at = found[found.lastindex or 0], found.end()
            pieces.append(piece.replace('\\"', '"') if found["double"] else piece)
        if text.startswith(("'", '"'), at):
            line = text.count("\n", 0, at) + 1
            raise ValueError(f"No closing quotation for line {line}")
        yield "".join(pieces)
