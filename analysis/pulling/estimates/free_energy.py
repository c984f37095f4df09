"""The free energies from one molecule's work, with their corrections, and how they moved as the pulls came in."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ....estimators.drift import FEWEST_READINGS, follow_drift
from ....estimators.states.noise import sampling_variance
from ....estimators.work.minh_adib import energy_and_shares
from ....estimators.work.pull import Grid
from ....estimators.work.slice_weights import weigh_slices
from ....protocol.estimate import History, known
from ...curve import Z95
from ...setup import Setup
from ..sorting.selection import Selection, work_across
from ..stream.cutting import BIN_JOINS
from ..stream.ramp import Ramp, kinds_of, middles_of
from .delta_f import RawEstimate, estimate_delta_f, leading_key
from .profiles import RawProfiles, estimate_profiles
from .works import PullWeights, Works, pair_by_speed

_BINS_PER_WELL_WIDTH = 2.8  # the fewest, in a standard deviation of the extension
_FEWEST_OF_A_KIND = 3  # pulls on average, for a trend in their work to be looked for
_TWO_WAY_BIAS = 0.25  # of the one-way bias: the most that noise in the work bends a profile from both directions

_PULL_COUNTS = sorted({2 * round(1.4**power) for power in range(34)})  # even, since directions take turns


@dataclass(frozen=True)
class NonCrossingTerm:
    """What the pulls that did not cross between the usual states add to the free-energy difference, in kT.

    The pulls that cross give a difference which `shift` turns into that of the whole equilibrium. `error` is the
    half-width that this adds. The truth may lie a further `below` or `above`, if uncertain pulls should have been
    counted the other way. `carried_by` is the effective number of non-crossing pulls where they hold most of the
    weight at the end that they reach, and otherwise infinite.
    """

    shift: float = 0.0
    error: float = 0.0
    below: float = 0.0
    above: float = 0.0
    carried_by: float = np.inf

    def applied_to(self, raw: RawEstimate) -> RawEstimate:
        raw = raw.widened(self.error)
        return raw.moved(self.shift, raw.below + self.below, raw.above + self.above)


@dataclass(frozen=True)
class Corrections:
    """What turns an estimate from the kept pulls' work into the one to report."""

    non_crossing: NonCrossingTerm
    drift: float  # kT, either way
    noise_bias: float  # kT: noise of variance v in the work lowers an exponential average by v / 2

    def applied_to(self, key: str, raw: RawEstimate) -> RawEstimate:
        raw = self.non_crossing.applied_to(raw.widened(self.drift))
        if key.endswith("forward"):
            return raw.moved(0.0, raw.below, raw.above + self.noise_bias)
        return raw.moved(0.0, raw.below + self.noise_bias, raw.above) if key.endswith("reverse") else raw

    def systematic(self, key: str) -> float:
        """The most (kT) by which a profile that rests on this estimate may be tilted over the range."""
        bias = self.noise_bias * (_TWO_WAY_BIAS if key == "bar" else 1)
        return self.drift + bias + max(self.non_crossing.below, self.non_crossing.above)


@dataclass(frozen=True)
class WorkEstimates:
    """`works` are those of every kept pull. Bennett's estimate and the profiles rest on the `paired` ones."""

    bin_width: float | None  # nm
    work_change: float | None  # kT from least to most during the run; None with too few pulls to look for one
    works: Works
    is_paired: np.ndarray  # a mask over `works`
    weights: PullWeights  # of the paired pulls, and then the non-crossing ones
    weighted: list[int]  # the same pulls, by their index in the run
    sampling_variance: float  # kT^2, in each pull's work
    corrections: Corrections
    delta_f: dict[str, RawEstimate]
    leading_key: str  # in `delta_f`, of the estimate to quote
    profiles: RawProfiles

    @property
    def paired(self) -> Works:
        return self.weights.works

    @property
    def leading(self) -> RawEstimate:
        return self.delta_f[self.leading_key]


def estimate_from_work(
    ramps: list[Ramp], selection: Selection, zero_error: float, setup: Setup, grid: Grid
) -> WorkEstimates:
    """The free-energy differences and the profiles, with the force's zero known to `zero_error` (kT/nm).

    The selection must have a kept pull.
    """
    assert selection.range is not None
    trap_range, kept = selection.range, selection.kept
    used = [ramps[index] for index in kept + selection.non_crossing]
    signs, work = np.array([ramp.sign for ramp in used]), work_across(used, trap_range)
    pulls = [ramp.pull for ramp in used if ramp.pull]

    # Work is zero at the end where a pull enters the range, so the two ends add up to its total.
    works = Works(signs[: len(kept)], (work[:, 0] + work[:, -1])[: len(kept)], setup.settings.seed)
    is_paired = pair_by_speed(works, np.array([pull.pace for pull in pulls[: len(kept)]]), setup.target)
    paired = works if is_paired.all() else works.take(is_paired)
    counted = np.append(is_paired, np.isin(signs[len(kept) :], paired.sign))
    weights = PullWeights(paired, signs[counted][len(paired) :])
    weighted = np.array(kept + selection.non_crossing)[counted].tolist()
    pulls, work = [pulls[row] for row in np.flatnonzero(counted)], work[counted]

    uncounted = np.array([ramps[index].sign for index in selection.uncertain if index not in selection.non_crossing])
    doubted = np.array([ramps[index].sign for index in selection.uncertain if index in selection.non_crossing])
    sampling = sampling_variance(selection.states) if selection.states else 0.0
    work_change = _change_in_work(used[: len(kept)], works, setup.target)
    drift = zero_error * (trap_range[1] - trap_range[0]) + (work_change or 0.0) / 2
    corrections = Corrections(_non_crossing_term(weights, work, uncounted, doubted), drift, sampling / 2)
    delta_f = {key: corrections.applied_to(key, raw) for key, raw in estimate_delta_f(works, paired).items()}

    slices = None
    if any(pull.slices for pull in pulls):
        turned_back = [not ramps[index].covers(*trap_range) for index in weighted]
        slices = weigh_slices(pulls, weights.factors, turned_back, grid, *trap_range)
    systematic = {key: corrections.systematic(key) for key in delta_f}
    join = _bins_to_join(used, grid, setup)
    return WorkEstimates(
        bin_width=grid.bin_width and join * grid.bin_width,
        work_change=work_change,
        works=works,
        is_paired=is_paired,
        weights=weights,
        weighted=weighted,
        sampling_variance=sampling,
        corrections=corrections,
        delta_f=delta_f,
        leading_key=leading_key(paired),
        profiles=estimate_profiles(work, weights, slices, trap_range, grid, join, delta_f, systematic, setup.target),
    )


def _change_in_work(ramps: list[Ramp], works: Works, target: float) -> float | None:
    """How far (kT) the work has moved during the run, if that is certain and matters. Each kind of pull has its own."""
    kinds = kinds_of([ramp.pull for ramp in ramps if ramp.pull])
    others = kinds[:, None] == np.unique(kinds)[1:]
    if len(ramps) < max(FEWEST_READINGS, _FEWEST_OF_A_KIND * (others.shape[1] + 1)):
        return None
    fit = follow_drift(works.sign * works.total, middles_of(ramps), np.ones(len(ramps)), others.astype(float))
    return change if (change := float(np.ptp(fit.path))) > target / 2 else 0.0


def _non_crossing_term(
    weights: PullWeights, work: np.ndarray, uncounted: np.ndarray, doubted: np.ndarray
) -> NonCrossingTerm:
    """`work` has a row for each pull of `weights`.

    `uncounted` and `doubted` are the directions of the uncertain pulls that were not counted, and that were.
    """
    works, crossing = weights.works, len(weights.works)

    def log_attempts(extra: np.ndarray, sign: int) -> float:
        return float(np.log1p(np.count_nonzero(extra == sign) / max(len(works.of(sign)), 1)))

    # Counting a forward pull that did not cross raises the difference, and counting a reverse one lowers it.
    term = NonCrossingTerm(
        below=log_attempts(uncounted, -1) + log_attempts(doubted, 1),
        above=log_attempts(uncounted, 1) + log_attempts(doubted, -1),
    )
    if not weights.non_crossing.size:
        return term
    with_all, shares = _difference(weights, work[:, [0, -1]])
    without, _ = _difference(PullWeights(works), work[:crossing, [0, -1]])

    carried_by = np.inf
    for sign, end in ((1, 1), (-1, 0)):
        own = shares[crossing:, end][weights.non_crossing == sign]
        if own.sum() > 0.5:
            carried_by = min(carried_by, own.sum() ** 2 / (own @ own))
    added_variance = max(with_all[1:].var() - without[1:].var(), 0.0)
    shift = float(with_all[0] - without[0])
    return replace(term, shift=shift, error=Z95 * np.sqrt(added_variance), carried_by=carried_by)


def _difference(weights: PullWeights, work_at_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A(high) - A(low) in the data and then in each resample, and each pull's share at the two ends."""
    energy, shares = energy_and_shares(weights.factors[:, None] - work_at_ends)
    with np.errstate(invalid="ignore"):
        differences = np.diff(np.vstack([energy, weights.resampled_energies(energy, shares)]))[:, 0]
    return np.where(np.isfinite(differences), differences, differences[0]), shares


def _bins_to_join(ramps: list[Ramp], grid: Grid, setup: Setup) -> int:
    """A stiff tether has wells much narrower than the trap's, and wide bins would shave its barrier.

    The extension's variance is (k - dF/dz) / k^2, in units of kT.
    """
    if setup.bin_width or not (grid.stiffness and grid.bin_width):
        return 1
    slope = np.median([ramp.shape.slope for ramp in ramps if ramp.shape] or [0.0])
    well_width = np.sqrt(max(grid.stiffness - slope, 0)) / grid.stiffness
    return next((join for join in BIN_JOINS if join * grid.bin_width * _BINS_PER_WELL_WIDTH <= well_width), 1)


def build_history(estimates: WorkEstimates) -> dict[str, History]:
    """Each estimate from the first so many pulls. Earlier intervals are analytic rather than resampled."""
    works, is_paired = estimates.works, estimates.is_paired
    counts = [count for count in _PULL_COUNTS if count < len(works)]
    steps = [
        _earlier_estimates(works.sign[:count].tobytes(), works.total[:count].tobytes(), is_paired[:count].tobytes())
        for count in counts
    ]
    steps = [{key: estimates.corrections.applied_to(key, raw) for key, raw in step.items()} for step in steps]
    steps.append(estimates.delta_f)
    histories: dict[str, History] = {}
    for key in estimates.delta_f:
        value, low, high = np.array([(step[key].value, step[key].low, step[key].high) for step in steps]).T
        if np.isfinite(value).any():
            histories[key] = History(
                amount="pulls", x=[*counts, len(works)], value=known(value), low=known(low), high=known(high)
            )
    return histories


@lru_cache(maxsize=1024)
def _earlier_estimates(sign: bytes, total: bytes, is_paired: bytes) -> dict[str, RawEstimate]:
    """One point of the history, cached by its arrays' bytes so that a live run works it out only once."""
    works = Works(np.frombuffer(sign, int), np.frombuffer(total), seed=0)
    return estimate_delta_f(works, works.take(np.frombuffer(is_paired, bool)), bootstrap=False)
