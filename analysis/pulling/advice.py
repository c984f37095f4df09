"""What to do next."""

import numpy as np

from ...protocol.estimate import Profile
from ...protocol.result import Advice, Finding
from ..curve import Z95
from .delta_f import FEWEST_PULLS
from .intervals import Guess
from .works import DIRECTIONS, Works

_TOO_MANY = 10_000  # pulls: more than one molecule survives

# By finding code, what to do before anything else.
_FIRST_STEPS = {
    "force_sign": ("fix_calibration", "Flip the force's sign in the settings; the stored samples are analysed again."),
    "force_offset": ("fix_calibration", "Set force_offset; the stored samples are analysed again."),
    "stiffness_mismatch": ("fix_calibration", "Check the trap's calibration before quoting any number."),
    "crooks_mismatch": (
        "fix_calibration",
        "Check the force calibration and the temperature before quoting any number.",
    ),
    "negative_dissipation": ("fix_calibration", "Check the force's sign and units before pulling again."),
    "tether_lost": ("new_molecule", "The tether broke. Attach a new molecule and start a new run."),
    "drift": ("align_drift", "Let the instrument settle, or set align_drift; more pulls will not remove drift."),
    "speed_mismatch": ("match_speeds", "Pull at the same speed in both directions."),
}


def first_steps(findings: list[Finding]) -> list[Advice]:
    steps: dict[str, str] = {}
    for code, (advice, message) in _FIRST_STEPS.items():
        if any(finding.code == code and finding.severity != "info" for finding in findings):
            steps.setdefault(advice, message)
    return [Advice(code=code, message=message) for code, message in steps.items()]


def pulls_needed(works: Works, lead: str, guess: Guess, target: float) -> float:
    """How many pulls in all, both directions counted, bring the leading estimate's half-width to `target` (kT)."""
    if lead == "bar":
        seen, shared = works.bennett.overlap, works.shared
        # Few pulls in the overlap say little about it, so lean on what Gaussian work with this hysteresis has.
        trusted = shared / (shared + 2)
        overlap = max(seen, 1e-30) ** trusted * _gaussian_overlap(works.hysteresis[0] / 2) ** (1 - trusted)
        needed = 4 * (1 / overlap - 1) * (Z95 / target) ** 2
        measured = shared > 10
    else:
        needed = (
            np.expm1(min(works.of(1 if lead.endswith("forward") else -1).var(ddof=1), 50)) * (Z95 / target + 0.25) ** 2
        )
        measured = guess.effective_pulls > 30
    if measured and guess.half_width > 0:
        needed = len(works.sign) * (guess.half_width / target) ** 2
    return max(needed + 4, FEWEST_PULLS)


def _gaussian_overlap(dissipation: float) -> float:
    """`Bennett.overlap` for many pulls of Gaussian work, whose variance is twice the dissipation (kT)."""
    dissipation = max(dissipation, 1e-3)
    work = np.linspace(-1, 1, 201) * min(12 * np.sqrt(dissipation), 40)
    density = np.exp(-(work**2) / (4 * dissipation) - dissipation / 4) / np.sqrt(4 * np.pi * dissipation)
    return float(np.clip((density / np.cosh(work / 2)).sum() * (work[1] - work[0]), 1e-30, 1))


def next_pulls(works: Works, lead: str, guess: Guess, target: float, findings: list[Finding]) -> list[Advice]:
    """For a run whose leading estimate has not converged."""
    count = len(works.sign)
    if count < 4 or not np.isfinite(guess.half_width):
        return [Advice(code="more_pulls", message="Keep pulling: it is too early to say how many pulls are needed.")]
    needed = pulls_needed(works, lead, guess, target)
    if needed - count > _TOO_MANY:
        message = f"No feasible number of pulls reaches ± {target:g} kT at this speed. Pull more slowly."
        advice = [Advice(code="pull_slower", message=message)]
    elif any(finding.code == "no_overlap" for finding in findings):
        message = f"Pull more slowly: at this speed ± {target:g} kT would take {_rounded(needed)} pulls or more."
        advice = [Advice(code="pull_slower", message=message)]
    else:
        more = _rounded(max(needed - count, 0.1 * count, 2))
        split = ", half in each direction," if lead == "bar" else ""
        message = f"About {more} more pulls{split} should reach ± {target:g} kT."
        advice = [Advice(code="more_pulls", message=message, count=more)]
    scarce = 1 if len(works.forward) < len(works.reverse) else -1
    if works.fewest < count / 5 and needed > 2 * FEWEST_PULLS:
        message = f"Add {DIRECTIONS[scarce]} pulls at the same speed: with both directions far fewer pulls are needed."
        advice.insert(0, Advice(code=f"add_{DIRECTIONS[scarce]}_pulls", message=message))
    return advice


def when_converged(count: int, guess: Guess, profile: Profile, target: float) -> Advice:
    message = f"You can stop now: the free-energy difference is known to ± {guess.half_width:.2g} kT"
    if profile.verdict == "converged":
        return Advice(code="stop", message=f"{message}, and the profile to ± {target:g} kT.")
    x, half = np.array(profile.x), np.array(profile.high, dtype=float) - np.array(profile.energy, dtype=float)
    low, high = profile.core or (np.inf, np.inf)
    widest = half[(x >= low) & (x <= high)].max(initial=0)
    if widest > target:
        more = _rounded(max(count * ((widest / target) ** 2 - 1), 2))
        return Advice(
            code="stop", message=f"{message}. For the whole profile to that precision, add about {more} pulls."
        )
    return Advice(code="stop", message=f"{message}. The profile is still provisional; see its holes and the findings.")


def _rounded(count: float) -> int:
    return int(float(f"{np.ceil(count):.2g}"))
