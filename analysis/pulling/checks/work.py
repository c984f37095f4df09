"""What the work distributions say about whether the estimates can hold."""

import numpy as np
from scipy.special import stdtrit

from ....estimators.states.balance import fit_logistic
from ....protocol.common_findings import POOR_OVERLAP
from ....protocol.estimate import Interval
from ....protocol.findings import AdviceType, Finding, FindingType
from ....protocol.protocols.pulling import Crooks
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...curve import Z95
from ..estimates.free_energy import WorkEstimates
from ..estimates.works import FEWEST_EACH_WAY, Works
from ..stream.ramp import DIRECTIONS

_SECOND_LAW_CONFIDENCE = 0.9995
_SHORTFALL_MARGIN = 9  # kT: chance exceeds it once in exp(9), or 8,000, runs
_ENOUGH_IN_OVERLAP = 4.0  # pulls
_ENOUGH_OVERLAP = 0.3

_HARMLESS_SPREAD = 1  # kT of one-way work
_HOPELESS_SPREAD = 3.5  # kT: one-way work this broad needs millions of pulls
_ENOUGH_EFFECTIVE = 20  # pulls

_FEWEST_FOR_CROOKS = 10  # pulls each way
_CROOKS_SIGMAS = 4  # standard errors by which the slope must miss 1
_GROSS_SLOPE = 4  # a slope that is off by this factor may be an error
_HARMLESS_EXCESS, _GROSS_EXCESS = 2, 8  # of the work's variance, in units of the target precision

NO_OVERLAP = FindingType(
    "no_overlap",
    cause="not_in_equilibrium",
    severity="error",
    seen="Forward and reverse work do not overlap: a cycle loses {hysteresis:.3g kT}.",
    fix="All that is known is that the answer lies between the mean works, about {low:.0f energy} and "
    "{high:.0f kT}, so no free energy is given. Rip forces and rates do not rest on this.",
    meaning="A cycle loses over 6 kT, and forward and reverse work do not meet. Quote rip forces and rates, or pull "
    "more slowly.",
)
NEGATIVE_DISSIPATION = FindingType(
    "negative_dissipation",
    cause="trap_motion",
    severity="error",
    seen="A cycle gives back {gain:.3g kT} more work than it takes, which the second law forbids.",
    fix="Forward and reverse are probably swapped. If they are not, check the signs, and any delay between the two "
    "channels.",
    meaning="A cycle gives back more work than it takes, or a pull did too little. Check the directions and signs.",
)
DOMINATED_BY_FEW_PULLS = FindingType(
    "dominated_by_few_pulls",
    cause="not_in_equilibrium",
    severity="warning",
    seen="About {effective_pulls:.0f} of {pulls} {direction} pulls carry Jarzynski's average, since the work spreads "
    "over {spread:.2g kT}; it reads too {side}.",
    fix="Add {opposite} pulls at the same speed, or pull more slowly.",
    meaning="The pulls go one way, and a few of them decide the answer. Add pulls the other way, or pull more slowly.",
)
CROOKS_MISMATCH = FindingType(
    "crooks_mismatch",
    cause="calibration",
    severity="warning",
    asks_for=["force_scale", "temperature"],
    seen="The work distributions break Crooks's relation: its slope is {slope:.2f} ± {half_width:.2f} instead of 1.",
    fix="Either {causes}. Check the calibration and the temperature.",
    meaning="Forward and reverse work break Crooks's relation. Check calibration, temperature, noise and drift.",
)
SPARSE_SAMPLING = FindingType(
    "sparse_sampling",
    cause="slow_sampling",
    severity="warning",
    seen="The force is sampled too sparsely to follow its noise, which adds {noise:.2g kT} of noise to each pull's "
    "work and may bias the average by {bias:.2g kT}.",
    fix="The interval allows for it. Record the force more often, or its average between samples.",
    meaning="The force is sampled so seldom that its noise biases one-way pulls. Sample faster, or pull both ways.",
)
SPEED_MISMATCH = FindingType(
    "speed_mismatch",
    cause="trap_motion",
    severity="warning",
    seen="Forward and reverse pulls were made at different speeds, so {consequence}.",
    fix="Use the same speed both ways.",
    meaning="The two directions differ in speed, so only pulls that pair up are used. Use one speed both ways.",
)
SWAP_DIRECTIONS = AdviceType(
    "swap_directions", "Check which pulls were given as forward and which as reverse, and that time runs forward."
)
_TOO_LITTLE_WORK = NEGATIVE_DISSIPATION.variant(
    seen="A pull did {shortfall:.3g kT} less work than the free-energy change, far beyond thermal chance.",
    fix="Look for noise, drift or a damaged pull in the table, and check the units of force and length.",
)
_BARELY_OVERLAP = POOR_OVERLAP.variant(
    seen="Forward and reverse work barely overlap ({overlap:.0%}), so a few pulls decide the answer.",
    fix="Pull more slowly, or keep pulling.",
)


def check_second_law(works: Works, target: float) -> Answer | None:
    """A failure of the `scale` check if the cycles give back work, as they seem to when time runs backwards."""
    if works.fewest < FEWEST_EACH_WAY:
        return None
    by_chance = stdtrit(works.fewest - 1, _SECOND_LAW_CONFIDENCE) * works.hysteresis_error
    if works.hysteresis >= -max(by_chance, target / 2):
        return None
    return failed("scale", NEGATIVE_DISSIPATION(gain=-works.hysteresis), advice=SWAP_DIRECTIONS())


def check_overlap(estimates: WorkEstimates) -> Answer:
    """The `overlap` check: whether the pulls have sampled the work that decides the leading estimate."""
    paired = estimates.paired
    if paired.far_apart:
        low, high = -paired.reverse.mean(), paired.forward.mean()
        return failed("overlap", NO_OVERLAP(hysteresis=paired.hysteresis, low=low, high=high))
    if paired.fewest >= FEWEST_EACH_WAY:
        if not (finding := _two_way_finding(paired)):
            return passed("overlap", f"Forward and reverse work overlap by {paired.bennett.overlap:.0%}.")
    elif estimates.leading_key == "bar" or not (finding := _one_way_finding(estimates)):
        return not_checked("overlap", f"That needs {FEWEST_EACH_WAY} pulls in each direction.")
    return failed("overlap", finding)


def speed_findings(estimates: WorkEstimates) -> list[Finding]:
    """Whether both directions were pulled at the same speeds."""
    paired = estimates.paired
    if len(paired) == len(estimates.works):
        return []
    if paired.fewest:
        consequence = say("Bennett's estimate and the profiles use the {pulls} pulls that pair up", pulls=len(paired))
    else:
        template = "Bennett's estimate does not hold, and the profiles use the {direction} pulls alone"
        consequence = say(template, direction=DIRECTIONS[paired.commoner_sign])
    return [SPEED_MISMATCH(consequence=consequence)]


def sampling_findings(estimates: WorkEstimates, target: float) -> list[Finding]:
    """Sparse sampling biases a one-way average, but not Bennett's estimate, since the noise is the same both ways."""
    if estimates.leading_key == "bar" or estimates.sampling_variance < target:
        return []
    return [SPARSE_SAMPLING(noise=np.sqrt(estimates.sampling_variance), bias=estimates.sampling_variance / 2)]


def _two_way_finding(works: Works) -> Finding | None:
    """The gravest fault in the work of at least three pulls each way."""
    # Crooks: a pull does x less work than the free-energy change with a chance below exp(-x).
    shortfall = (works.sign * works.bennett.read() - works.total).max()
    bennett_error = 1 / np.sqrt(max(works.pulls_in_overlap, 1e-12))
    if shortfall > np.log(len(works)) + _SHORTFALL_MARGIN + 3 * bennett_error:
        return _TOO_LITTLE_WORK(shortfall=shortfall)
    if works.pulls_in_overlap < _ENOUGH_IN_OVERLAP and works.bennett.overlap < _ENOUGH_OVERLAP:
        return _BARELY_OVERLAP(overlap=works.bennett.overlap)
    return None


def _one_way_finding(estimates: WorkEstimates) -> Finding | None:
    sign, effective_pulls = estimates.paired.commoner_sign, estimates.leading.effective_pulls
    work = estimates.works.of(sign)
    if len(work) < 3:
        return None
    spread = work.std(ddof=1)
    relative_error = 1 / np.sqrt(2 * (len(work) - 1))  # of a standard deviation
    hopeless = spread > _HOPELESS_SPREAD * (1 + 2 * relative_error)
    carried_by_few = spread > _HARMLESS_SPREAD and effective_pulls < min(_ENOUGH_EFFECTIVE, len(work) / 2)
    if not (hopeless or carried_by_few):
        return None
    return DOMINATED_BY_FEW_PULLS(
        severity="error" if hopeless else "warning",
        effective_pulls=max(1, effective_pulls),
        pulls=len(work),
        spread=spread,
        direction=DIRECTIONS[sign],
        opposite=say(DIRECTIONS[-sign]),
        side=say("high" if sign > 0 else "low"),
    )


def crooks_check(works: Works, target: float) -> tuple[Crooks | None, list[Finding]]:
    """Crooks's relation: ln(p_forward(W) / p_reverse(-W)) = W - dA, a line of slope 1."""
    if works.fewest < _FEWEST_FOR_CROOKS:
        return None, []
    disjoint = works.forward.min() >= -works.reverse.min() or works.forward.max() <= -works.reverse.max()
    fit = None if disjoint else _crooks_slope(works)
    if fit is None:
        return None, []
    slope, error = fit
    interval = Interval(value=slope, low=slope - Z95 * error, high=slope + Z95 * error)
    # Work that hardly varies is mostly sampling noise, which flattens the slope and does no harm.
    # Gaussian work that obeys the relation has a variance equal to the hysteresis.
    excess_variance = (works.forward.var() + works.reverse.var()) / 2 - works.hysteresis
    if abs(slope - 1) < _CROOKS_SIGMAS * error or abs(excess_variance) < _HARMLESS_EXCESS * target:
        return Crooks(slope=interval, consistent=True), []
    causes = "noise or drift broadens the work, or the force reads too high"
    if slope > 1:
        causes = "the force reads too low, or friction adds to the work"
    gross = not 1 / _GROSS_SLOPE < slope < _GROSS_SLOPE and abs(excess_variance) > _GROSS_EXCESS * target
    severity = "error" if gross else "warning"
    finding = CROOKS_MISMATCH(severity=severity, slope=slope, half_width=Z95 * error, causes=say(causes))
    return Crooks(slope=interval, consistent=False), [finding]


def _crooks_slope(works: Works) -> tuple[float, float] | None:
    """The slope and its standard error, or None if the fit does not settle.

    A logistic regression of a pull's direction on its work (Shirts 2013), which needs no bins.
    """
    signed_work = works.sign * works.total
    scale = signed_work.std()
    design = np.column_stack([np.ones(len(works)), (signed_work - signed_work.mean()) / scale])
    found = fit_logistic(design, works.sign > 0, 1, 0.0, np.zeros(2))
    return found and (found[0] / scale, found[1] / scale)
