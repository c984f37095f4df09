"""The verdict on each estimate of the free-energy difference, and their history."""

from functools import lru_cache

import numpy as np

from ...protocol.estimate import Estimate, History, Verdict, known, number
from .intervals import Guess, guesses
from .works import DIRECTIONS, Works

FEWEST_PULLS = 10
FEWEST_EFFECTIVE = 8.0
_HISTORY = sorted({2 * round(1.4**power) for power in range(34)})  # pulls


def leading(paired: Works) -> str:
    """The key of the estimate to quote."""
    if paired.fewest >= 3 or (paired.fewest and len(paired.sign) < FEWEST_PULLS):
        return "bar"
    return f"jarzynski_{DIRECTIONS[1 if len(paired.forward) >= len(paired.reverse) else -1]}"


def judge(found: dict[str, Guess], lead: str, target: float, doubtful: bool) -> dict[str, Estimate]:
    """The other estimates are trusted only as far as they agree with the leading one."""
    best = found[lead]
    estimates: dict[str, Estimate] = {}
    for name, guess in found.items():
        low, high = guess.value - guess.below, guess.value + guess.above
        verdict: Verdict = "provisional" if np.isfinite(low) or guess.effective_pulls >= 2 else "waiting"
        if low > best.value + best.above + target or high < best.value - best.below - target:
            verdict = "unreliable"
        elif _precise(guess, target) and _precise(best, target) and abs(guess.value - best.value) <= target:
            verdict = "provisional" if doubtful else "converged"
        estimates[name] = Estimate(value=number(guess.value), low=number(low), high=number(high), verdict=verdict)
    return estimates


def _precise(guess: Guess, target: float) -> bool:
    return guess.half_width <= target and guess.effective_pulls >= FEWEST_EFFECTIVE


def history(works: Works, paired: np.ndarray, latest: dict[str, Guess]) -> dict[str, History]:
    """Each estimate from the first so many pulls. Earlier intervals are analytic rather than resampled."""
    total = len(works.sign)
    counts = [count for count in _HISTORY if count < total]
    steps = [_early_guesses(works.sign[:n].tobytes(), works.total[:n].tobytes(), paired[:n].tobytes()) for n in counts]
    histories: dict[str, History] = {}
    for name in latest:
        value, below, above = np.array([[s[name].value, s[name].below, s[name].above] for s in [*steps, latest]]).T
        if np.isfinite(value).any():
            histories[name] = History(
                amount="pulls",
                x=[*counts, total],
                value=known(value),
                low=known(value - below),
                high=known(value + above),
            )
    return histories


@lru_cache(maxsize=1024)
def _early_guesses(sign: bytes, total: bytes, paired: bytes) -> dict[str, Guess]:
    """Takes the arrays' bytes, so that a live run works each point of its history out only once."""
    works = Works(np.frombuffer(sign, int), np.frombuffer(total), 0)
    return guesses(works, works.take(np.frombuffer(paired, bool)), bootstrap=False)
