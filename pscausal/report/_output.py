"""Write results to disk: all of them, or none."""

import os
import secrets
import shutil
import warnings
from pathlib import Path

import pandas as pd

from ..exceptions import PscausalWarning
from ._contents import Contents, table_files
from ._page import render
from ._wording import ReportOptions

OPTIONS = "options.txt"
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_contents(contents: Contents, wording: ReportOptions, path: Path, *, tables: bool) -> None:
    """Write the page and, if asked, its tables; point out tables of another analysis."""
    files = {path.name: render(contents, wording)}
    if wording.options:
        files[OPTIONS] = wording.options
    if tables:
        named = contents.tables(wording.arm_labels)
        files |= {f"{name}.csv": csv_text(table) for name, table in named.items()}
    write_together(path.parent, files)
    for name in table_files(competing=True, subgroups=True) if tables else ():
        if name not in files and (stale := path.with_name(name)).exists():
            text = f"{stale} is from an earlier run, and is no part of these results. Remove it."
            warnings.warn(text, PscausalWarning, stacklevel=3)


def csv_text(table: pd.DataFrame) -> str:
    """Format a table so that a spreadsheet reads its text as text."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else value

    text = {name: table[name].map(inert) for name in table if table[name].dtype.kind == "O"}
    return table.assign(**text).to_csv(index=False, lineterminator="\n")


def write_together(folder: Path, files: dict[str, str]) -> None:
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
    try:
        new.mkdir()
        old.mkdir()
        for name, text in files.items():
            with (new / name).open("wb") as file:
                file.write(text.encode("utf-8", "replace"))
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


def _refusal(folder: Path, error: OSError, moved_to: Path | None = None) -> OSError:
    state = f"Some earlier files are now in {moved_to}" if moved_to else "Nothing there was changed"
    return type(error)(
        f"The folder {folder} could not take the results ({error.strerror or error}). {state}. "
        "Make room or allow writing there, or choose another folder."
    )
