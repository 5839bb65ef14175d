"""Write results to disk: all of them, or none."""

import hashlib
import itertools
import os
import re
import secrets
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._utils.checks import emit, listing
from ..exceptions import PscausalWarning
from ._blocks import Document
from ._contents import table_files
from ._context import ReportContext
from ._document import FIGURES, document
from ._renderers import html, latex, word
from ._renderers.pictures import Pictures

OPTIONS = "options.txt"
CROSSOVER_FILES = [f"crossover_{name}.csv" for name in ("effects", "survival", "summaries", "psi")]
_CROSSOVER_FIGURES = ("adjusted", "z-curve", "weights")
_FORMULA_STARTS = ("=", "+", "-", "@")
# By suffix. Any other gives a web page.
_RENDERERS: dict[str, Callable[..., str | bytes]] = {".docx": word.render, ".tex": latex.render}


def check_formats(names: Sequence[str]) -> None:
    """Refuse a format that needs a missing package, before any work is done."""
    if ".docx" in (Path(name).suffix.lower() for name in names):
        word.check_installed()


def write_files(report: ReportContext, folder: Path, names: Sequence[str], *, tables: bool) -> None:
    """Write the report on principal strata and, if asked, its tables."""
    named = report.contents.tables(report.arms) if tables else {}
    write_document(document(report), named, report.options.options, folder, names)


def write_document(
    written: Document,
    tables: Mapping[str, pd.DataFrame],
    options: str,
    folder: Path,
    names: Sequence[str],
) -> None:
    """Write a report under each of its `names`, with its figures, tables and any `options`."""
    pictures = Pictures(_prefix(Path(names[0]).stem))
    renderers = {name: _RENDERERS.get(Path(name).suffix.lower(), html.render) for name in names}
    files = {name: render(written, pictures) for name, render in renderers.items()}
    # Files that an earlier run could have left, and that would pass for a part of this one.
    possible = [*table_files(competing=True, subgroups=True), *CROSSOVER_FILES] if tables else []
    if with_figures := set(renderers.values()) != {html.render}:
        for figure, kind in itertools.product(written.figures, ("svg", "pdf")):
            files[pictures.path(figure, kind)] = pictures.saved(figure, kind)  # type: ignore[arg-type]
    if with_figures or options:
        every = itertools.product((*FIGURES, *_CROSSOVER_FIGURES), ("svg", "pdf"))
        possible += [f"figures/{pictures.prefix}{name}.{kind}" for name, kind in every]
    if options:
        files[OPTIONS] = options
        possible += [f"report{suffix}" for suffix in (".html", *_RENDERERS)]
    files |= {f"{name}.csv": csv_text(table) for name, table in tables.items()}
    write_together(folder, files)
    stale = [name for name in possible if name not in files and (folder / name).exists()]
    figures = [name for name in stale if name.startswith("figures/")]
    texts = [
        f"{folder / name} is from an earlier run, and is no part of these results. Remove it."
        for name in stale
        if name not in figures
    ]
    if figures:
        texts.append(
            f"In {folder}, these figures are from an earlier run, and are no part of these "
            f"results: {listing(figures, 4)}. Remove them."
        )
    emit(map(PscausalWarning, texts), stacklevel=5)


def _prefix(stem: str) -> str:
    """Keep apart the figures of two reports in one folder, under names that LaTeX can read."""
    if stem == "report":
        return ""
    if re.fullmatch(r"[A-Za-z0-9-]+", stem):
        return f"{stem}-"
    return f"{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}-"


def csv_text(table: pd.DataFrame) -> str:
    """Format a table so that a spreadsheet reads its text as text."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else value

    text = {name: table[name].map(inert) for name in table if table[name].dtype.kind == "O"}
    return table.assign(**text).to_csv(index=False, lineterminator="\n")


def write_together(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Replace several files; after an error or an interrupt, the earlier ones are back."""
    for name in files:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"{folder / name} is a folder. Move it, or write elsewhere.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows, files keep its owner-only access after they are moved out.
        scratch = folder / f".pscausal-{secrets.token_hex(8)}"
        scratch.mkdir()
    except OSError as error:
        raise _refusal(folder, error) from error
    new, old, stranded = scratch / "new", scratch / "old", False
    inner = {Path(name).parent for name in files}
    absent = [folder / own for own in inner if not (folder / own).exists()]
    try:
        for parent, own in itertools.product((new, old, folder), inner):
            (parent / own).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with (new / name).open("wb") as file:
                file.write(text.encode("utf-8", "replace") if isinstance(text, str) else text)
                file.flush()
                os.fsync(file.fileno())  # a network disk may say only now that it is full
        try:
            for name in files:
                if (folder / name).exists():
                    os.replace(folder / name, old / name)
                os.replace(new / name, folder / name)
        except BaseException:
            stranded = True  # until they are back, `old` has the only copies
            for name in files:
                if (old / name).exists():
                    os.replace(old / name, folder / name)
                elif not (new / name).exists():
                    (folder / name).unlink(missing_ok=True)
            stranded = False
            raise
    except OSError as error:
        raise _refusal(folder, error, old if stranded else None) from error
    finally:
        if not stranded:
            shutil.rmtree(scratch, ignore_errors=True)
        for made in absent:
            with suppress(OSError):  # which it is, unless the folder has stayed empty
                made.rmdir()


def _refusal(folder: Path, error: OSError, moved_to: Path | None = None) -> OSError:
    state = f"Some earlier files are now in {moved_to}" if moved_to else "Nothing there was changed"
    return type(error)(
        f"The folder {folder} could not take the results ({error.strerror or error}). {state}. "
        "Make room or allow writing there, or choose another folder."
    )
