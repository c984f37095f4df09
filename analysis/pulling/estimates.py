"""Everything that is worked out from one molecule's pulls, before any of it is judged."""

from dataclasses import dataclass

import numpy as np

from ...estimators.states.noise import sampling_variance
from ...estimators.work.pull import Grid
from ...estimators.work.slice_weights import weigh_slices
from ..setup import Setup
from .baseline import Baseline, follow_baseline, shifted
from .grid import bins_to_join
from .intervals import RawEstimate, estimate_delta_f, leading_key
from .pairing import pair_by_speed
from .profiles import RawProfiles, estimate_profiles
from .ramp import Ramp
from .selection import Selection, work_across
from .strays import StrayTerm, stray_term
from .weights import PullWeights
from .works import Works

_TWO_WAY_BIAS = 0.25  # of the one-way bias: the most that noise in the work bends a profile from both directions


@dataclass(frozen=True)
class Corrections:
    """What turns an estimate from the kept pulls' work into the one to report."""

    strays: StrayTerm
    drift: float  # kT, either way
    noise_bias: float  # kT: noise of variance v in the work lowers an exponential average by v / 2

    def applied_to(self, key: str, raw: RawEstimate) -> RawEstimate:
        raw = self.strays.applied_to(raw.widened(self.drift))
        if key.endswith("forward"):
            return raw.moved(0.0, raw.below, raw.above + self.noise_bias)
        return raw.moved(0.0, raw.below + self.noise_bias, raw.above) if key.endswith("reverse") else raw

    def systematic(self, key: str) -> float:
        """The most (kT) by which a profile that rests on this estimate may be tilted over the range."""
        bias = self.noise_bias * (_TWO_WAY_BIAS if key == "bar" else 1)
        return self.drift + bias + max(self.strays.below, self.strays.above)


@dataclass(frozen=True)
class Estimates:
    """`works` are those of every kept pull. Bennett's estimate and the profiles rest on the `paired` ones."""

    bin_width: float | None  # nm
    baseline: Baseline
    works: Works
    is_paired: np.ndarray  # a mask over `works`
    weights: PullWeights  # of the paired pulls, and then the strays
    weighted: list[int]  # the same pulls, by their index in the run
    shifts: np.ndarray  # kT/nm: the drift taken off each of them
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


def make_estimates(ramps: list[Ramp], selection: Selection, setup: Setup, grid: Grid) -> Estimates:
    """Needs a kept pull."""
    assert selection.range is not None
    trap_range, kept = selection.range, selection.kept
    used = [ramps[index] for index in kept + selection.strays]
    signs, work = np.array([ramp.sign for ramp in used]), work_across(used, trap_range)
    pulls = [ramp.pull for ramp in used if ramp.pull]

    shifts, baseline = follow_baseline(ramps, selection, work[: len(kept)], setup)
    shifts = np.append(shifts, np.interp(selection.strays, kept, shifts))
    if shifts.any():
        pulls = [shifted(pull, shift, grid) for pull, shift in zip(pulls, shifts.tolist(), strict=True)]
        trap = np.linspace(*trap_range, work.shape[1])
        work = work - shifts[:, None] * (trap - np.where(signs > 0, *trap_range)[:, None])

    # Work is zero at the end where a pull enters the range, so the two ends add up to its total.
    works = Works(signs[: len(kept)], (work[:, 0] + work[:, -1])[: len(kept)], setup.settings.seed)
    is_paired = pair_by_speed(works, np.array([pull.pace for pull in pulls[: len(kept)]]), setup.target)
    paired = works if is_paired.all() else works.take(is_paired)
    counted = np.append(is_paired, np.isin(signs[len(kept) :], paired.sign))
    weights = PullWeights(paired, signs[counted][len(paired) :])
    weighted = np.array(kept + selection.strays)[counted].tolist()
    pulls, work = [pulls[row] for row in np.flatnonzero(counted)], work[counted]

    uncounted = np.array([ramps[index].sign for index in selection.uncertain if index not in selection.strays])
    doubted = np.array([ramps[index].sign for index in selection.uncertain if index in selection.strays])
    sampling = sampling_variance(selection.states) if selection.states else 0.0
    corrections = Corrections(
        stray_term(weights, work, uncounted, doubted), baseline.work_error, (sampling + baseline.wander**2) / 2
    )
    delta_f = {key: corrections.applied_to(key, raw) for key, raw in estimate_delta_f(works, paired).items()}

    slices = None
    if any(pull.slices for pull in pulls):
        turned_back = [not ramps[index].covers(*trap_range) for index in weighted]
        slices = weigh_slices(pulls, weights.factors, turned_back, grid, *trap_range)
    systematic = {key: corrections.systematic(key) for key in delta_f}
    join = bins_to_join(used, grid, setup)
    return Estimates(
        bin_width=grid.bin_width and join * grid.bin_width,
        baseline=baseline,
        works=works,
        is_paired=is_paired,
        weights=weights,
        weighted=weighted,
        shifts=shifts[counted],
        sampling_variance=sampling,
        corrections=corrections,
        delta_f=delta_f,
        leading_key=leading_key(paired),
        profiles=estimate_profiles(work, weights, slices, trap_range, grid, join, delta_f, systematic, setup.target),
    )
