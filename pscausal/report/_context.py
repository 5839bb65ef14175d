"""What every section of the report on principal strata may read of the fit."""

from functools import cached_property

import pandas as pd

from .._data.table import column_names
from .._diagnostics.tables import shown
from .._estimators.finished import about
from ._contents import Contents
from ._terms import ReportOptions, ReportTerms

# A stratum with a smaller share gets a line in the table of effects, and no panel or other measure.
_SMALL = 0.05


class ReportContext(ReportTerms):
    """The report's terms, with the `contents` that it describes."""

    def __init__(self, contents: Contents, options: ReportOptions) -> None:
        self.contents, self.fit = contents, contents.fit
        self.model, self.result = self.fit.model, self.fit.model.result_
        self.about = about(self.result)
        self.yes_or_no, self.timing = self.about.yes_or_no, self.about.timing
        super().__init__(
            options,
            float(self.result.times[-1]),
            column_names(self.fit.analysis.fit.data.table),
            means=self.result.estimand == "rmst",
            rare=contents.xi_scale == "risk" or contents.competing is not None or self.yes_or_no,
            has_errors=bool(self.about.errors),
        )
        self.windowed = self.timing.window is not None
        self.conditional = self.timing.landmark is not None
        self.has_switch_model = "switch" in self.fit.analysis.sufficient[0]
        self.mixed = len(self.model.strata_) > 1
        self.settled = self.moment(self.timing.settled)

    @cached_property
    def shares(self) -> pd.Series:
        """Each stratum's estimated share."""
        return self.result.strata().set_index("stratum")["estimate"]

    @property
    def large_strata(self) -> list[str]:
        """The strata that are described in full."""
        return [
            name for name, share in self.shares.items() if share >= _SMALL or name == "complier"
        ]

    @cached_property
    def tests(self) -> pd.DataFrame | None:
        """The tests over all times, if there are errors."""
        return self.result.tests() if self.has_errors else None

    @cached_property
    def warnings(self) -> list[str]:
        """Every warning, from reading the file to the last analysis."""
        raised = map(self.renamed, [*self.fit.warnings, *self.contents.raised])
        return list(dict.fromkeys([*self.options.warnings, *raised]))

    @property
    def if_landmark(self) -> str:
        """The sentence that must go with every estimate after a landmark."""
        text = f"The strata's results are conditional on reaching the landmark at {self.settled}."
        return text if self.conditional else ""

    @property
    def adjustment(self) -> str:
        """The sentence that tells the estimates of the models from plain ones."""
        data = self.fit.analysis.fit.data
        known = isinstance(self.model.propensity_model, str)
        used = (
            own for name, own in data.inputs.columns.items() if name != "propensity" or not known
        )
        if not (count := len(set().union(*used))):
            return "The estimates are from models without covariates."
        return f"The estimates are adjusted for {count:,} baseline covariate{'s' * (count > 1)}."

    def diagnostic(self, name: str) -> pd.DataFrame:
        """Return a table of the fit's diagnostics, without what its outcome has no use for."""
        return shown(self.model.diagnostics_[name], self.fit.sample)
