"""The `scale` check: whether any bead in any trap could give these columns, in these units and with these signs."""

from typing import Any

import numpy as np

from ....protocol.common_findings import FIX_SCALE, FORCE_SIGN, IMPOSSIBLE_SCALE, SWAPPED_COLUMNS, TRAP_SIGN
from ....protocol.findings import Finding, Wording
from ...checks.answer import Answer, failed, passed
from ..motion import Motion
from ..screening import ScreeningLog
from ..selection import STUCK, Exclusion
from ..used_windows import UsedWindows
from ..window import Window
from .widths import Widths

# In thermal widths.
_NARROWEST_PEAK = 0.025
_WIDEST_PEAK = 8
_WIDEST_SPACING = 200
_CLEAR_FORCE = 3
_SAME_PLACE = 0.05

_FASTEST_FOLLOWING = 10  # the extension's move over the trap's, in units of the most that equilibrium allows
_CURVE_TERMS = 6  # of a polynomial through the extension against the trap
_UNEXPLAINED = 0.2  # the share of the variance that it may leave
_OPPOSED = -0.8  # a correlation
_ROUNDING = 1e-9
_FEWEST_BATCHES = 16
_FEWEST_MOVING = 200  # samples
_FAR_BETTER = 0.3  # one misfit over another
_NEARLY_RIGHT = 0.25  # of the windows' variance
_FEWEST_REFLECTED = 3  # pairs of windows; in fewer, a hop between them can look the same
_CLEAR_MISFIT = 0.2  # in d<x>/dz
_MISFIT_SIGMAS = 4  # standard errors by which a pair's d<x>/dz must miss k var(x)

_SWAPPED = SWAPPED_COLUMNS.variant(
    seen="The trap's channel is noisy while the force or extension is smooth, but it is the bead that fluctuates.",
    fix="The columns are probably swapped, or else the detector is dead. Check which column is which.",
)
_NO_SCATTER = IMPOSSIBLE_SCALE.variant(
    seen="The extension changes by under a millionth of what a free bead's would.",
    fix="Check the units: the numbers may be in metres or newtons.",
)
_WIDE_SCATTER = IMPOSSIBLE_SCALE.variant(
    asks_for=["stiffness"],
    seen="The extension scatters {ratio:.2g} times as widely as a free bead would in this trap.",
    fix="Check the units of the stiffness, the position and the force: um for nm, or nN for pN, is a factor of 1,000. "
    "Check too that each column is what it is said to be.",
)
_NARROW_SCATTER = _WIDE_SCATTER.variant(
    asks_for=["stiffness", "filtered"],
    fix=_WIDE_SCATTER.fix + " If the samples are averages of many thousands, set `filtered`.",
)
_LONG_STEPS = IMPOSSIBLE_SCALE.variant(
    seen="The trap's steps are {ratio:,.0f} times a free bead's scatter.",
    fix="Its position may be in a smaller unit than the stated one, such as nm for um or pm for nm. Check the units.",
)
_SHORT_STEPS = IMPOSSIBLE_SCALE.variant(
    seen="The bead moves {ratio:,.0f} times as far as the trap does.",
    fix="The trap's position may be in a larger unit than the stated one, such as um for nm. Check the units.",
)
_EXTENSION_FALLS = IMPOSSIBLE_SCALE.variant(
    seen="The extension falls as the trap moves out, which no molecule in equilibrium does.",
    fix="Check that both count the same way, which column is which, and the stiffness and its unit.",
)
_BOTH_SIGNS = TRAP_SIGN.variant(
    seen="Tension reads negative and grows as the trap's position falls, so both count the wrong way.",
    fix="Set ```force_sign``` to {force_sign} and ```trap_sign``` to {trap_sign}.",
)
_PUSHING = FORCE_SIGN.variant(
    seen="Tension reads negative, but a tether can only pull.", fix="Set ```force_sign``` to {force_sign}."
)
_REFLECTED_FORCE = _PUSHING.variant(
    seen="The force changes with the trap's position in the opposite way to what its fluctuations demand."
)
_REFLECTED_TRAP = TRAP_SIGN.variant(seen=_REFLECTED_FORCE.seen, fix="Set ```trap_sign``` to {trap_sign}.")


def swapped_columns(motion: Motion) -> Answer | None:
    """Swapped columns seldom make a window, so this looks only at how the channels move."""
    return _impossible(_SWAPPED()) if motion.reading_is_smoother_than_trap else None


def scatter_too_small(windows: list[Window], exclusions: list[Exclusion | None], log: ScreeningLog) -> Answer | None:
    """The check fails where every window was taken for a stuck sensor's, although its readings do change."""
    if log.stuck or set(exclusions) != {STUCK} or any(w.samples < _FEWEST_MOVING or not w.sd for w in windows):
        return None
    return _impossible(_NO_SCATTER())


def scale_answer(used: UsedWindows, log: ScreeningLog, from_instrument: bool, widths: Widths | None) -> Answer:
    """Windows whose widths agree with their shifts are possible however odd they look, though they may be mirrored."""
    widths_are_right = widths is not None and widths.right
    fault = None if widths_are_right else _wrong_width(used) or _wrong_trap_unit(used)
    if fault is None and log.derived_extension and not used.setup.period:
        fault = _wrong_sign(used, from_instrument, widths)
    if fault is None and not (widths_are_right or used.setup.period):
        fault = _opposed_extension(used)
    return fault or passed("scale", "The sizes and signs of the channels are possible for a bead in this trap.")


def _wrong_width(used: UsedWindows) -> Answer | None:
    width = float(np.median(used.peak_width / used.thermal_width))
    if width < _WIDEST_PEAK and (width > _NARROWEST_PEAK or used.setup.settings.filtered):
        return None
    return _impossible((_NARROW_SCATTER if width < 1 else _WIDE_SCATTER)(ratio=width))


def _wrong_trap_unit(used: UsedWindows) -> Answer | None:
    spacings = np.diff(np.sort(used.centres)) / np.median(used.thermal_width)
    spacings = spacings[spacings > _SAME_PLACE]
    if len(spacings) and spacings.min() > _WIDEST_SPACING:
        return _impossible(_LONG_STEPS(ratio=np.median(spacings)))
    batches = _batch_means(used)
    if batches is None:
        return None
    trap, extension = batches
    following = extension.std() / trap.std()
    if following < _FASTEST_FOLLOWING * max(1.0, np.max(used.sd / used.thermal_width) ** 2):
        return None
    powers = np.vander((trap - trap.mean()) / trap.std(), _CURVE_TERMS)
    about_curve = extension - powers @ np.linalg.lstsq(powers, extension)[0]
    if about_curve.var() > _UNEXPLAINED * extension.var():
        return None
    return _impossible(_SHORT_STEPS(ratio=following))


def _opposed_extension(used: UsedWindows) -> Answer | None:
    """In equilibrium d<x>/dz = k var(x), which is never negative."""
    batches = _batch_means(used)
    if batches is None or used.at_one_position or np.corrcoef(*batches)[0, 1] > _OPPOSED:
        return None
    return _impossible(_EXTENSION_FALLS())


def _batch_means(used: UsedWindows) -> tuple[np.ndarray, np.ndarray] | None:
    """Each batch's mean trap and extension, through the whole run. None unless both move along a line."""
    trap = np.concatenate([window.centre + window.trap_offsets for window in used.windows])
    extension = np.concatenate([window.moments.batch_moments()[0][:, 0] for window in used.windows])
    moves = np.ptp(trap) > _ROUNDING * np.abs(trap).max() and np.ptp(extension) > 0
    return (trap, extension) if moves and len(trap) >= _FEWEST_BATCHES and not used.setup.period else None


def _wrong_sign(used: UsedWindows, from_instrument: bool, widths: Widths | None) -> Answer | None:
    """A tether can only pull. With one sign wrong, the extension that the force gives is 2 z - x."""
    tension = np.array([window.tension for window in used.windows])
    pushes = from_instrument and tension.min() < -_CLEAR_FORCE and tension.max() < -tension.min() / 4
    settings = used.setup.settings
    force_sign, trap_sign = {"force_sign": -settings.force_sign}, {"trap_sign": -settings.trap_sign}
    if pushes and widths is not None and abs(widths.shift - 1) < _NEARLY_RIGHT:
        return _change_signs(_BOTH_SIGNS, force_sign | trap_sign)
    if pushes:
        return _change_signs(_PUSHING, force_sign)
    fewest_pairs = 1 if _peaks_fit_reflected(used, widths) else _FEWEST_REFLECTED
    if _pairs_that_fit_reflected(used) < fewest_pairs:
        return None
    if from_instrument and tension.min() > 0:
        return _change_signs(_REFLECTED_TRAP, trap_sign)
    return _change_signs(_REFLECTED_FORCE, force_sign)


def _peaks_fit_reflected(used: UsedWindows, widths: Widths | None) -> bool:
    """A peak moves less far than the trap, however it is averaged or blurred. Its reflection moves further."""
    if widths is None:
        return False
    predicted = float(np.median(used.peak_width / used.thermal_width)) ** 2
    slope = widths.shift * predicted
    return widths.wrong and predicted < 1 and abs(2 - slope - predicted) < _FAR_BETTER * (slope - predicted)


def _pairs_that_fit_reflected(used: UsedWindows) -> int:
    """How many neighbours misfit until reflected, so that 2 - d<x>/dz is k var(x). 0 unless it is most misfits."""
    order = np.argsort(used.centres)
    moves = np.diff(used.centres[order])
    apart = moves > _SAME_PLACE * used.thermal_width[order[1:]]
    first, second, moves = order[:-1][apart], order[1:][apart], moves[apart]
    slope = (used.means[second] - used.means[first]) / moves
    error = np.sqrt(used.mean_variance[first] + used.mean_variance[second]) / moves
    variance = (used.sd / used.thermal_width) ** 2
    predicted = (variance[first] + variance[second]) / 2
    as_given, reflected = np.abs(slope - predicted), np.abs(2 - slope - predicted)
    clear = as_given > np.maximum(_CLEAR_MISFIT, _MISFIT_SIGMAS * error)
    mended = np.count_nonzero(clear & (slope > 1) & (reflected < _FAR_BETTER * as_given))
    return int(mended) if mended > np.count_nonzero(clear & (predicted < 1)) / 2 else 0


def _change_signs(wording: Wording, signs: dict[str, Any]) -> Answer:
    return _impossible(wording(settings=signs, **signs))


def _impossible(finding: Finding) -> Answer:
    return failed(
        "scale", finding, advice=FIX_SCALE("Put the columns, units and signs right. More data will not help.")
    )
