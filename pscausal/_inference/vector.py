"""Lay out every quantity to estimate in one vector, and compute it from a record.

Settings of the sensitivity parameters share whatever they leave unchanged: a grid over both
arms' parameters costs the sum of its sides, not their product.
"""

import copy
import hashlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from typing import NamedTuple, Self, TypeVar

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import chunks
from .._formulas.estimands import Estimand
from .._formulas.methods import EVERYBODY, Method, Mixture, MultiplyRobust, Part, factors, numerator
from .._formulas.strata import Cell, Compliance, cell_of
from .._formulas.terms import NuisancePredictions, denominators
from .._intervals.instrument import Links
from .._utils.parallel import in_threads
from .._utils.typing import Array, Rows

# The weights of this many rows stay in the cache, and are enough to be worth a thread.
_RUN = 25_000
# With fewer, the calls to NumPy take longer than its work.
_SHORTEST_RUN = 4_000
_Output = TypeVar("_Output")


@dataclass(frozen=True, eq=False)
class Violation:
    """The defier ratio, a number or (rows,), and each arm's epsilon, (grid, 1 or rows) or None.

    With `on_risk`, epsilon is a ratio of risks and not of survival.
    """

    zeta: float | Array = 0.0
    ratios: tuple[Array | None, Array | None] = (None, None)
    on_risk: bool = False


class Positions(NamedTuple):
    """Where one violation's shares (strata,) and curves (strata, 2, times) are in the vector."""

    strata: tuple[str, ...]
    shares: Array
    curves: Array


class _Shares(NamedTuple):
    zeta: float | Array
    multiplier: Array | None
    entries: dict[str, int]


class _Block(NamedTuple):
    mixture: Mixture
    multiplier: Array | None
    first: int
    n_curves: int


class EstimateVector:
    """The vector's entries. Entry 0 is the constant 1, the denominator of the shares.

    A multiplier scales each row's N and D, as the indicator of a subgroup does. With `of_risk`,
    which is for competing events, a curve is 1 less an estimate of the risk. `cause` is 0 for the
    event's curves, and 1 for its competitor's. Values by row are the full sample's people's, and
    `rows` index those: see `SortedSample.origin`. If `linked`, each curve brings that of its arm.
    """

    def __init__(
        self,
        compliance: Compliance,
        estimand: Estimand,
        method: Method,
        *,
        of_risk: bool,
        cause: int = 0,
        linked: bool = False,
    ) -> None:
        self.cause, self.linked = cause, linked
        self.compliance, self.estimand, self.method = compliance, estimand, method
        self.times, self.ceiling, self.of_risk = estimand.times, estimand.ceiling, of_risk
        self.positions: list[Positions] = []
        self.of_everybody: list[Positions] = []
        self.denominator = [0]
        self._shares: dict[Hashable, _Shares] = {}
        self._blocks: dict[tuple[Hashable, ...], _Block] = {}
        self._means: dict[int, Array] = {}
        # By its first entry, the first entry of each linked curve's arm.
        self._arms: dict[int, int] = {}

    def add_mean(self, values: Array) -> int:
        """Make room for the mean of the rows' `values`, and return its entry."""
        self._means[entry := self._reserve(0, 1)] = values
        return entry

    def add_shares(
        self, zeta: float | Array = 0.0, multiplier: Array | None = None
    ) -> dict[str, int]:
        """Make room for each stratum's mean of D, and return their entries."""
        if (key := (_key(zeta), _key(multiplier))) not in self._shares:
            strata = self.method.strata(self.compliance, defiers=bool(np.any(zeta)))
            self._shares[key] = _Shares(zeta, multiplier, {g: self._reserve(0, 1) for g in strata})
        return self._shares[key].entries

    def add(
        self, violation: Violation, multiplier: Array | None = None, *, means: bool = False
    ) -> Positions:
        """Make room for a violation's estimates. With `means`, N is not divided by D."""
        zeta, n_times = violation.zeta, len(self.times)
        shares, alike = self.add_shares(zeta, multiplier), (_key(zeta), _key(multiplier))
        first = np.empty((len(shares), 2), dtype=int)
        for row, stratum in enumerate(shares):
            for arm in (0, 1):
                cell = cell_of(stratum, arm)
                members = tuple(g for g in shares if cell_of(g, arm) == cell)
                ratio = violation.ratios[arm] if members[0] == "complier" and members[1:] else None
                mixture = Mixture(
                    cell, members, zeta, ratio, violation.on_risk and ratio is not None
                )
                key = cell, alike, _key(ratio), mixture.on_risk, means
                if key not in self._blocks:
                    starts = [self._reserve(0 if means else shares[g], n_times) for g in members]
                    self._blocks[key] = _Block(mixture, multiplier, starts[0], len(starts))
                first[row, arm] = self._blocks[key].first + members.index(stratum) * n_times
        if self.linked and not means and first[0, 0] not in self._arms:
            size = self.add_mean(np.ones(1) if multiplier is None else multiplier)
            for arm in (0, 1):
                start = self._arms[int(first[0, arm])] = self._reserve(size, n_times)
                whole = Mixture((arm, arm), (EVERYBODY,), 0.0, None)
                self._blocks[whole.cell, start] = _Block(whole, multiplier, start, 1)
        curves = first[..., None] + np.arange(n_times)
        self.positions.append(Positions(tuple(shares), np.array(list(shares.values())), curves))
        if multiplier is None:
            self.of_everybody.append(self.positions[-1])
        return self.positions[-1]

    def _reserve(self, denominator: int, size: int) -> int:
        self.denominator += [denominator] * size
        return len(self.denominator) - size

    def __len__(self) -> int:
        return len(self.denominator)

    @property
    def curves(self) -> Array:
        """The entries of every distinct curve, of shape (curves, times)."""
        return np.flatnonzero(self.denominator).reshape(-1, len(self.times))

    @property
    def links(self) -> Links | None:
        """What each linked entry is made of."""
        if not self.linked:
            return None
        arm, steps = np.zeros(len(self), dtype=int), np.arange(len(self.times))
        for own, whole in self._arms.items():
            arm[own + steps] = whole + steps
        denominator = np.array(self.denominator)
        return Links(arm, denominator * (arm > 0), denominator[arm])

    @property
    def of_outcomes(self) -> Array:
        """Mark the entries that are sums of N, and not of D."""
        marked = ~np.isin(np.arange(len(self)), [0, *self._means])
        marked[[e for shares in self._shares.values() for e in shares.entries.values()]] = False
        return marked

    def pairs(self) -> Iterator[tuple[Mixture, tuple[int, int]]]:
        """Yield each mixture of two strata among everybody, and its curves' first entries."""
        for mixture, multiplier, first, n_curves in self._blocks.values():
            if n_curves == 2 and multiplier is None and self.denominator[first]:
                yield mixture, (first, first + len(self.times))

    def only(self, kept: Array) -> Self:
        """Return a vector that computes the marked entries. It may lack a mixture's last curves."""
        own, place, n_times = copy.copy(self), (kept.cumsum() - 1).tolist(), len(self.times)
        own.denominator = [place[self.denominator[entry]] for entry in np.flatnonzero(kept)]
        own._means = {place[entry]: values for entry, values in self._means.items()}
        own._shares = {
            key: shares._replace(entries={g: place[e] for g, e in shares.entries.items()})
            for key, shares in self._shares.items()
        }
        own._blocks = {
            key: block._replace(
                first=place[block.first],
                n_curves=int(kept[block.first :: n_times][: block.n_curves].sum()),
            )
            for key, block in self._blocks.items()
            if kept[block.first]
        }
        return own

    @property
    def run(self) -> int:
        """How many rows' weights stay in the cache. Those under an epsilon vary over the grid."""
        ratios = (block.mixture.ratio for block in self._blocks.values())
        steps = max((len(ratio) for ratio in ratios if ratio is not None), default=1)
        return max(_RUN // steps, _SHORTEST_RUN)

    def numerators(
        self, part: NuisancePredictions, rows: Rows, wanted: Callable[[Cell], bool] = bool
    ) -> Iterator[tuple[int, list[Part]]]:
        """Yield each curve's first entry and the parts of its N. `part` is a record's `rows`."""
        for mixture, multiplier, first, n_curves in self._blocks.values():
            if not wanted(mixture.cell):
                continue
            ratio = None if mixture.ratio is None else _at(mixture.ratio, rows)
            mixture = mixture._replace(zeta=_at(mixture.zeta, rows), ratio=ratio)
            found = self.method.numerators(part, mixture, of_risk=self.of_risk)
            for k, parts in enumerate(islice(found, n_curves)):
                if multiplier is not None:
                    parts = [p.times(multiplier[rows]) for p in parts]
                yield first + k * len(self.times), parts

    def parts_in(self, cell: Cell, part: NuisancePredictions, rows: Rows) -> dict[int, Part]:
        """Return the parts that read one cell's models, by their curve's first entry."""
        found = self.numerators(part, rows, lambda own: self.method.reads(own, cell))
        return {first: p for first, parts in found for p in parts if p.cell == cell}

    def _share_terms(self, part: NuisancePredictions, rows: Rows) -> Iterator[tuple[int, Array]]:
        yield 0, np.ones(len(part.assigned))
        for entry, values in self._means.items():
            yield entry, np.broadcast_to(_at(values, rows), len(part.assigned))
        for zeta, multiplier, entries in self._shares.values():
            robust = denominators(part, _at(zeta, rows))
            for stratum, entry in entries.items():
                yield entry, robust[stratum] * (1 if multiplier is None else multiplier[rows])

    def terms(self, part: NuisancePredictions, rows: Rows) -> Array:
        """Return the (entries, rows) terms N and D."""
        terms = np.empty((len(self), len(part.assigned)))
        for entry, values in self._share_terms(part, rows):
            terms[entry] = values
        for first, parts in self.numerators(part, rows):
            terms[first : first + len(self.times)] = self.estimand.accumulate(
                numerator(part, parts)
            )
        return terms

    def sums(
        self, part: NuisancePredictions, rows: Rows, design: Array, pick: Callable[[Array], Array]
    ) -> Array:
        """Return the real or the imaginary `terms` times a (columns, rows) matrix's transpose."""
        sums = np.zeros((len(self), len(design)))
        for entry, values in self._share_terms(part, rows):
            sums[entry] = design @ np.ascontiguousarray(pick(values))
        for first, parts in self.numerators(part, rows):
            for weight, values in factors(part, parts):
                if (used := _used(weight := pick(weight))) is None:
                    continue
                weight, values = np.ascontiguousarray(weight[..., used]), _at(values, used)
                if weight.ndim == 1 and len(design) < len(values) and values.shape[1] > 1:
                    total = values @ (design[:, used] * weight).T
                else:
                    total = (weight * values) @ design[:, used].T
                sums[first : first + len(self.times)] += self.estimand.accumulate(total)
        return sums

    def outcome_weights(
        self, record: NuisancePredictions, rows: Rows
    ) -> Iterator[tuple[Array, Cell, Array | None, Array, Array]]:
        """Yield curves' (curves, times) entries, cell, subgroup and D, and the rows' weights.

        The weights are those of an efficient estimate under principal ignorability.
        """
        method = self.method if self.method.efficient else MultiplyRobust()
        record = record.without_curves()
        alike: dict[Hashable, list[_Block]] = {}
        for key, block in self._blocks.items():
            if self.denominator[block.first]:
                alike.setdefault(key[:2], []).append(block)  # those that differ in epsilon alone
        for blocks in alike.values():
            mixture, n_times = blocks[0].mixture._replace(ratio=None), len(self.times)
            entries = np.array([block.first for block in blocks])[:, None] + np.arange(n_times)
            mixture = mixture._replace(zeta=_at(mixture.zeta, rows))
            shares = denominators(record, mixture.zeta) | {EVERYBODY: np.ones(len(record.assigned))}
            among = None if blocks[0].multiplier is None else blocks[0].multiplier[rows]
            scale = 1 if among is None else among
            for k, parts in enumerate(method.parts(record, mixture)):
                weight = reduce(np.add, (p.on_residual for p in parts if p.on_residual is not None))
                share = shares[mixture.members[k]]
                yield entries + k * n_times, mixture.cell, among, share * scale, weight * scale

    def over_rows(
        self,
        record: NuisancePredictions,
        function: Callable[[slice, NuisancePredictions], _Output],
        n_rows: int,
        n_threads: int,
    ) -> Iterator[_Output]:
        """Yield `function` of each run of `n_rows` rows and of its record, in order."""
        record = record.of_cause(self.cause)

        def within(rows: slice, batch: NuisancePredictions, run: slice) -> _Output:
            return function(slice(rows.start + run.start, rows.start + run.stop), batch.take(run))

        for rows in chunks(len(record.assigned), 1, record.batch):
            runs = chunks(rows.stop - rows.start, 1, n_rows)
            yield from in_threads(partial(within, rows, record.take(rows)), runs, n_threads)

    def estimate(
        self, record: NuisancePredictions, sample: SortedSample, n_threads: int = 1
    ) -> Array:
        """Return the raw estimates. A violation that leaves a stratum no share gets NaN curves."""

        def total(chunk: slice, part: NuisancePredictions) -> Array:
            return self.sums(part, sample.origin(chunk), sample.weight[None, chunk], np.real)[:, 0]

        totals = reduce(np.add, self.over_rows(record, total, self.run, n_threads))
        below = totals[self.denominator]
        for _, multiplier, shares in self._shares.values():
            entries = list(shares.values())
            if empty := [entry for entry in entries if not totals[entry] > 0]:
                # A subgroup may lack one stratum and still say something of the others.
                below[np.isin(self.denominator, entries if multiplier is None else empty)] = np.nan
        return totals / below

    def report(self, raws: Sequence[Array], *, monotone: bool) -> Array:
        """Combine the repeats by their median, and bring the curves into shape if asked."""
        value = raws[0].copy()
        if len(raws) > 1:
            value = np.median(raws, axis=0)
            for _, multiplier, shares in self._shares.values():
                if multiplier is None and len(entries := list(shares.values())) > 1:
                    value[entries] /= value[entries].sum()  # medians need not sum to 1
        curves = value[self.curves]
        # Rounding leaves a curve without events a hair off its ceiling.
        curves = np.where(
            np.abs(curves - self.ceiling) < 1e-12 * self.ceiling, self.ceiling, curves
        )
        # An arm's curve is always in shape, as intention to treat has it.
        shaped = monotone | np.isin(self.curves[:, 0], list(self._arms.values()))
        curves[shaped] = self.estimand.make_monotone(curves[shaped])
        value[self.curves] = curves
        return value


def _key(value: float | Array | None) -> Hashable:
    """Stand for a parameter's values, so that equal ones share their entries."""
    if not isinstance(value, np.ndarray):
        return value
    return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()


def _used(weight: Array) -> slice | None:
    """Return the run of rows that have any weight. Rows are sorted, so it is often one cell."""
    if weight.ndim > 1 and len(weight) > 1:
        return slice(None)  # looking would take as long as the product
    some = weight.ravel() != 0
    return slice(some.argmax(), len(some) - some[::-1].argmax()) if some.any() else None


def _at(value: float | Array, rows: slice | Array) -> Array:
    """Select rows of a parameter that varies by row."""
    array = np.asarray(value)
    return array if array.ndim == 0 or array.shape[-1] == 1 else array[..., rows]
