"""The two plain analyses that a report sets beside the adjusted ones, with the same bootstrap."""

from numpy.typing import ArrayLike

from .._utils.typing import Seed
from ._base import Adjusted, CrossoverEstimator
from ._histories import Histories
from ._life_table import FollowUp, until_switch
from ._measurements import Measurements


class Unadjusted(CrossoverEstimator):
    """Kaplan-Meier's curves by assignment, or with `censor` of the follow-up before any switch."""

    _method = "unadjusted"
    _assumption = "Nothing is adjusted for the reasons why people switched."

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        estimand: str = "survival",
        censor: bool = False,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.times = times
        self.estimand = estimand
        self.censor = censor
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _adjust(self, people: Histories, known: Measurements, seed: int) -> Adjusted:
        seen = FollowUp.of_people(people.time, people.event)
        return Adjusted(until_switch(people) if self.censor else seen)
