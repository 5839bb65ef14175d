"""Which candidates were chosen, and which failed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._nuisances.crossfit import CrossFit
from ..exceptions import LearnerWarning, PscausalWarning

_COLUMNS = ["nuisance", "rows", "fold", "candidate", "loss", "chosen", "repeat", "note"]


def selection_table(fit: CrossFit) -> pd.DataFrame:
    """List each candidate of each model in each fold."""
    rows = []
    for stage in fit.stages:
        for repeat, models in enumerate(stage.models, 1):
            for fold, fitted in enumerate(models, 1):
                for (nuisance, where), (losses, chosen, faults) in fitted.selections.items():
                    place = nuisance, fitted.grouping.rows_name(where), fold
                    for name, loss in losses.items():
                        few = np.isnan(loss) and len(losses) > 1
                        note = "too few events to choose" if few else ""
                        note = f"failed: {faults[name]}" if name in faults else note
                        rows.append((*place, name, loss, name == chosen, repeat, note))
    types = {"fold": int, "loss": float, "chosen": bool, "repeat": int}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(types)


def selection_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    """Report each candidate that failed, once for each nuisance."""
    failed: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for fitted in (fitted for stage in fit.stages for fitted in stage.fold_models):
        for key, selection in fitted.selections.items():
            for name, fault in selection.faults.items():
                failed.setdefault((key[0], name), []).append((fitted.place(key), fault))
    for (_, name), ((place, fault), *others) in failed.items():
        more = f", and in {len(others)} more fits" if others else ""
        yield LearnerWarning(
            f"The candidate {name!r} was passed over for {place}{more}, because it failed: "
            f"{fault.splitlines()[0].rstrip('.')}. Mend it, or leave it out; "
            "diagnostics_.selection says what was used."
        )
