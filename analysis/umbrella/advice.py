"""What to do next: where a window belongs, how much more data is needed, or to stop."""

import math
from collections.abc import Iterator

import numpy as np

from ...protocol.common_findings import STOP
from ...protocol.estimate import Profile
from ...protocol.findings import Advice, AdviceType
from ..setup import Setup
from .checks.coverage import Gap
from .checks.sampling import FEWEST_EFFECTIVE
from .checks.summary import WindowChecks
from .used_windows import UsedWindows
from .wording import span_text

_SAME_CENTRE = 0.1  # thermal widths
_FIRST_SPACING = 1.5  # thermal widths, until the run has a spacing of its own
_ROOM_FOR_WINDOW = 1.01  # spacings between the outermost window and the end of the range
_FURTHER_OUT = 0.1  # spacings beyond all other windows
_COME_TO_REST = 2  # times the samples of a usual window
_LARGEST_SHORTFALL = 1e6  # the band over the target

NEXT_WINDOW = AdviceType(
    "next_window",
    "Put a window at `position`. It checks a lone window, fills a gap, extends the profile or adds data where they "
    "are thinnest.",
    needs_data=True,
)
MORE_SAMPLES = AdviceType(
    "more_samples", "Take about `count` more samples, spread over the windows as before.", needs_data=True
)
STIFFER_TRAP = AdviceType("stiffer_trap", "Use a stiffer trap, since the molecule jumps where this one cannot hold it.")
NARROWER_BINS = AdviceType("narrower_bins", "Set a narrower `bin_width`, or leave it out.")
TO_BEGIN = MORE_SAMPLES("Hold the trap still, or sweep it slowly, until a window has some hundreds of samples.")


def advise(
    used: UsedWindows, checks: WindowChecks, profile: Profile, unexplored: float | None, has_error: bool
) -> Iterator[Advice]:
    """The advice for a run whose checks have no advice of their own.

    `profile` is the recommended one, and `unexplored` is from `next_unexplored`.
    """
    if profile.verdict == "converged" and profile.core and not has_error:
        yield _stop(used, checks, profile.core)
        return
    if checks.wide_bins:
        yield NARROWER_BINS()
        return
    if used.at_one_position and not checks.off_axis and not has_error:
        yield _second_position(used)
        return

    if checks.gaps:
        yield _fill_gap(checks.gaps[0], used.setup)
    elif unexplored is not None:
        template = "To extend the profile, put the next window at {position:.5g} {unit}."
        yield NEXT_WINDOW(template, position=unexplored, unit=used.setup.units.length)

    if has_error or any(gap.empty for gap in checks.gaps):
        return
    if not (checks.widths_are_right or checks.gaps) and np.ptp(used.centres) < _step_of_one_sd(used):
        yield _second_position(used)
    factor = _data_factor(used, checks, profile)
    if factor <= 1:
        return
    yield _more_samples(used, factor)
    if not checks.gaps and unexplored is None and len(used.windows) > 1 and not checks.off_axis:
        yield from _window_where_thinnest(used)


def next_unexplored(used: UsedWindows, latest: int | None, finished: bool) -> float | None:
    """The next trap position, while the windows are short of the stated range or still on their way.

    `latest` is the run-wide index of the newest window. A landscape is not converged while it is still growing.
    """
    if used.desa.closure is not None:  # the whole circle is known
        return None
    if used.setup.range is not None and not used.setup.period:
        return _towards_range(used, *used.setup.range)
    if finished or latest not in used.indices:
        return None
    return _onwards_from(used, used.indices.index(latest))


def _usual_spacing(used: UsedWindows) -> float:
    spacings = np.diff(np.sort(used.centres))
    spacings = spacings[spacings > _SAME_CENTRE * used.thermal_width.min()]
    return float(np.median(spacings)) if len(spacings) else _FIRST_SPACING * float(np.median(used.thermal_width))


def _towards_range(used: UsedWindows, low: float, high: float) -> float | None:
    spacing = _usual_spacing(used)
    if used.centres.max() + _ROOM_FOR_WINDOW * spacing < high:
        return float(used.centres.max() + spacing)
    if used.centres.min() - _ROOM_FOR_WINDOW * spacing > low:
        return float(used.centres.min() - spacing)
    return None


def _onwards_from(used: UsedWindows, newest: int) -> float | None:
    """One spacing further, if the newest window is the outermost and the trap has not come to rest there."""
    spacing, centre = _usual_spacing(used), used.centres[newest]
    others = np.delete(np.arange(len(used.centres)), newest)
    if not len(others):
        return float(centre + spacing)
    if used.samples[newest] > _COME_TO_REST * np.median(used.samples[others]):
        return None
    if centre > used.centres[others].max() + _FURTHER_OUT * spacing:
        return float(centre + spacing)
    if centre < used.centres[others].min() - _FURTHER_OUT * spacing:
        return float(centre - spacing)
    return None


def _stop(used: UsedWindows, checks: WindowChecks, core: tuple[float, float]) -> Advice:
    setup = used.setup
    template = "From {span} the profile is within ± {target:g kT}."
    if checks.hysteresis is None and len(used.windows) > 1 and not (checks.off_axis or setup.period):
        template += " A pass back the other way would also rule out drift."
    return STOP(template, span=span_text(*core, setup), target=setup.target)


def _step_of_one_sd(used: UsedWindows) -> float:
    """The move of the trap that shifts the extension by its standard deviation, since d<x>/dz = k var(x)."""
    return float(np.median(used.thermal_width**2 / used.sd))


def _second_position(used: UsedWindows) -> Advice:
    return NEXT_WINDOW(
        "Hold the trap at {position:.5g} {unit} too. Only a second position, well away from the first, can show "
        "whether the width of a window is right.",
        position=float(f"{used.centres.max() + _step_of_one_sd(used):.5g}"),
        unit=used.setup.units.length,
    )


def _fill_gap(gap: Gap, setup: Setup) -> Advice:
    span = span_text(gap.low, gap.high, setup)
    if gap.needs_stiffer:
        template = "The molecule jumps over {span}. Use a stiffer trap to hold it there."
        return STIFFER_TRAP(template, position=gap.trap, span=span)
    template = "Put the next window at {position:.5g} {unit}, towards the gap from {span}."
    return NEXT_WINDOW(template, position=gap.trap, unit=setup.units.length, span=span)


def _data_factor(used: UsedWindows, checks: WindowChecks, profile: Profile) -> float:
    """How many times the data so far are needed in all. Bands narrow as the square root of the samples."""
    if profile.core is None:
        return 1.0
    x = np.array(profile.x)
    in_core = (x >= profile.core[0]) & (x <= profile.core[1])
    half = (np.array(profile.high, dtype=float) - np.array(profile.low, dtype=float))[in_core] / 2
    factor = min(_LARGEST_SHORTFALL, float(np.nanmax(half, initial=0.0)) / used.setup.target) ** 2
    if checks.undersampled:
        factor = max(factor, FEWEST_EFFECTIVE / float(used.effective_samples[checks.undersampled].min()))
    if (
        np.isnan(half).any()
        or checks.gaps
        or checks.short_of_hops
        or checks.method_difference
        or not checks.widths_are_right
    ):
        factor = max(factor, 2.0)
    return factor


def _more_samples(used: UsedWindows, factor: float) -> Advice:
    """The count is at least a tenth of the samples so far, and has two digits."""
    more = max(0.1, factor - 1) * used.samples.sum()
    return MORE_SAMPLES(
        "About {count:,} more samples, spread as now, should reach ± {target:g kT}: {times} times the data in all.",
        count=math.ceil(float(f"{more:.2g}")),
        target=used.setup.target,
        times=f"{max(1.1, factor):.2g}".replace("e+0", "e"),
    )


def _window_where_thinnest(used: UsedWindows) -> Iterator[Advice]:
    x, unit = used.table.x, used.setup.units.length
    inside = (x >= used.means.min()) & (x <= used.means.max())
    if inside.any():
        thinnest = float(x[inside][used.effective_counts[inside].argmin()])
        template = "Data are thinnest at {thinnest:.4g} {unit}: a window at {position:.5g} {unit} helps most."
        yield NEXT_WINDOW(template, position=_trap_for(used, thinnest), thinnest=thinnest, unit=unit)


def _trap_for(used: UsedWindows, x: float) -> float:
    """The trap position that holds the molecule at about `x`."""
    order = np.argsort(used.means)
    trap_ahead = used.centres[order] - [used.windows[j].stated_mean for j in order]
    return x + float(np.interp(x, used.means[order], trap_ahead))
