"""The profiles by DESA, WHAM and fluctuation analysis, the resamples that give their bands, and their history."""

from dataclasses import dataclass, replace

import numpy as np

from ...estimators.windows.fluctuation import integrate
from ...protocol.estimate import History, known
from ..curve import Curve
from .used_windows import UsedWindows

_THINNEST_END = 10  # counts; a profile's tails stop where its bins hold fewer
_OFF_AXIS = 0.1  # thermal widths along y or z

_SAME_X = 0.05  # thermal widths; windows closer than this are one point of the path
_SAME_Y_AND_Z = 0.25  # thermal widths; if they differ by more, the windows trace no single path
_WIDEST_BRIDGE = 2.5  # times the usual spacing of the points
_FEWEST_FOR_BRIDGE = 5  # points
_GRADIENT, _HESSIAN = 0, 1  # places in `Window.derivatives`

_HISTORY_POINTS = 8


@dataclass(frozen=True)
class WindowProfiles:
    """The profiles by method. With `off_axis` the windows share no energy along x, so there is no DESA or WHAM."""

    curves: dict[str, Curve]
    gradient_changes: np.ndarray  # to DESA's gradient, by bin and resample
    off_axis: bool


def estimate_profiles(used: UsedWindows) -> WindowProfiles:
    gradient_changes, desa_changes = used.desa.response(used.count_changes)
    off_axis = _moved_off_axis(used)
    curves = {} if off_axis else _histogram_curves(used, desa_changes)
    fluctuation = _fluctuation_curve(used)
    if fluctuation is not None:
        curves["fluctuation"] = fluctuation if off_axis else _compared_with_wham(fluctuation, curves["wham"])
    return WindowProfiles(curves, gradient_changes, off_axis)


def _moved_off_axis(used: UsedWindows) -> bool:
    """Whether the trap also moved along y or z."""
    sideways = [window.moments.centre[1:] for window in used.windows]
    if len({len(centre) for centre in sideways}) > 1:
        return True
    return bool(sideways[0].size and np.ptp(sideways, axis=0).max() > _OFF_AXIS * used.thermal_width.min())


def _histogram_curves(used: UsedWindows, desa_changes: np.ndarray) -> dict[str, Curve]:
    """DESA and WHAM, zero at the same point."""
    core = _core(used)
    shown = _shown_bins(used, core)

    def curve(energy: np.ndarray, changes: np.ndarray) -> Curve:
        energy = np.where(shown, energy, np.nan)
        return Curve("extension", used.table.x, energy, energy + changes.T, used.student_t, core=core)

    wham = curve(used.wham.energy, used.wham.response(used.count_changes))
    desa = curve(used.desa.energy, desa_changes)
    zero = wham.zero()
    desa_zero = zero if zero is not None and np.isfinite(desa.energy[zero]) else desa.zero()
    return {"desa": replace(desa, reference=desa_zero), "wham": replace(wham, reference=zero)}


def _core(used: UsedWindows) -> tuple[float, float]:
    """What the joined windows were aimed at: to one standard deviation beyond the outermost means."""
    table = used.table
    if table.period and np.isfinite(used.wham.energy[[0, -1]]).all():
        return float(table.x[0]), float(table.x[-1])
    means, sd = used.means[table.joined], used.sd[table.joined]
    return float((means - sd).min()), float((means + sd).max())


def _shown_bins(used: UsedWindows, core: tuple[float, float]) -> np.ndarray:
    """Every bin but the thin tails, where an error bar would mean little."""
    table = used.table
    counts = table.by_bin(table.counts * table.joined[table.window])
    well_filled = np.flatnonzero((counts >= min(_THINNEST_END, counts.max() / 4)) & (used.effective_counts >= 1))
    shown = (table.x >= core[0]) & (table.x <= core[1])
    if len(well_filled):
        shown[well_filled[0] : well_filled[-1] + 1] = True
    return shown


def _compared_with_wham(curve: Curve, wham: Curve) -> Curve:
    """The fluctuation profile, with its departure from WHAM as the measure of its Gaussian approximation."""
    filled = np.isfinite(wham.energy)
    if not filled.any() or wham.reference is None:
        return replace(curve, at_best="provisional")
    difference = curve.energy - np.interp(curve.x, wham.x[filled], wham.energy[filled], left=np.nan, right=np.nan)
    compared = np.isfinite(difference)
    if not compared.any():
        return replace(curve, at_best="provisional")
    from_wham_zero = np.abs(curve.x - wham.x[wham.reference])
    zero = int(np.where(compared, from_wham_zero, np.inf).argmin())
    departure = np.abs(difference - difference[zero])
    return replace(
        curve,
        reference=zero,
        systematic=np.where(compared, departure, np.nanmax(departure)),
        at_best="converged" if compared[np.isfinite(curve.energy)].all() else "provisional",
    )


def _fluctuation_curve(used: UsedWindows) -> Curve | None:
    """Hwang's (2007) profile: the gradients and Hessians, integrated along the windows' path, if they trace one."""
    if len({window.moments.dimensions for window in used.windows}) > 1:
        return None
    x = used.on_grid(used.centres)
    centres = np.array([[place, *window.moments.centre[1:]] for place, window in zip(x, used.windows, strict=True)])
    groups = _windows_by_point(used, x)
    if len(groups) < 2:
        return None
    for group in groups:
        if np.ptp(centres[group, 1:], axis=0).max(initial=0) > _SAME_Y_AND_Z * used.thermal_width[group[0]]:
            return None

    path = np.array([np.average(centres[group], axis=0, weights=used.samples[group]) for group in groups])
    gradients = np.stack([_pooled(used, group, _GRADIENT) for group in groups], axis=1)
    hessians = np.stack([_pooled(used, group, _HESSIAN) for group in groups], axis=1)
    points = _longest_stretch(used, groups, path[:, 0])
    if len(points) < 2:
        return None
    steps = np.diff(path[points], axis=0, prepend=path[points[:1]])
    if used.table.period:
        steps[:, 0] %= used.table.period
    energy = np.full((len(gradients), len(groups)), np.nan)
    energy[:, points] = integrate(steps.cumsum(axis=0), gradients[:, points], hessians[:, points])
    return Curve("extension", path[:, 0], energy[0], energy[1:], used.student_t, reference=int(np.median(points)))


def _windows_by_point(used: UsedWindows, x: np.ndarray) -> list[np.ndarray]:
    """The windows that have a gradient, in order of `x`, with those at one place together."""
    usable = [j for j in np.argsort(x, kind="stable") if np.isfinite(used.windows[j].derivatives[_GRADIENT]).all()]
    if len(usable) < 2:
        return []
    apart = np.diff(x[usable]) > _SAME_X * used.thermal_width[usable[1:]]
    return np.split(np.array(usable), np.flatnonzero(apart) + 1)


def _pooled(used: UsedWindows, group: np.ndarray, derivative: int) -> np.ndarray:
    """The mean gradient or Hessian of the windows at one point: the estimate, and then each resample."""
    total = 0.0
    for j in group:
        window = used.windows[j]
        value, influence = window.derivatives[derivative], window.influences[derivative]
        changes = (used.signs[j].T @ influence.reshape(len(influence), -1)).reshape(-1, *value.shape)
        total = total + window.samples * np.concatenate([value[None], value + changes])
    return total / used.samples[group].sum()


def _longest_stretch(used: UsedWindows, groups: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """The points, in order, that the integral may run through.

    The method needs no overlap, so it crosses the gaps of an evenly spaced series of windows, but no other gap.
    """
    period, count = used.table.period, len(groups)
    to_next = np.diff(x, append=x[0] + period if period else np.inf)
    pieces = used.table.pieces[[group[used.samples[group].argmax()] for group in groups]]
    overlaps_next = pieces == np.roll(pieces, -1)
    bridges_to_next = (to_next <= _WIDEST_BRIDGE * np.median(to_next[:-1])) & (count >= _FEWEST_FOR_BRIDGE)
    reaches_next = overlaps_next | bridges_to_next

    order = np.arange(count)
    whole_circle = to_next[-1] <= _WIDEST_BRIDGE * np.median(to_next) and reaches_next.all()
    if period and not whole_circle:  # begin after the widest gap
        order = np.roll(order, -int(to_next.argmax()) - 1)
    stretches = np.split(order, np.flatnonzero(~reaches_next[order[:-1]]) + 1)
    return max(stretches, key=lambda points: sum(used.samples[groups[point]].sum() for point in points))


def histories(used: UsedWindows, curves: dict[str, Curve]) -> dict[str, History]:
    """G(high end of the core) - G(low end), from the first eighth of every window, the first quarter, and so on.

    Round a whole circle the two ends meet, so the point opposite the low end stands for the high one.
    """
    samples, count_changes = _earlier_counts(used)
    _, desa_changes = used.desa.response(count_changes)
    found = {}
    for name, changes in (("desa", desa_changes), ("wham", used.wham.response(count_changes))):
        if name not in curves:
            continue
        curve = curves[name]
        bins = np.flatnonzero(curve.in_core() & np.isfinite(curve.energy))
        if len(bins) < 2:
            continue
        low = bins[0]
        high = bins[-1] if used.desa.closure is None else bins[len(bins) // 2]
        value = curve.energy[high] - curve.energy[low] + changes[high] - changes[low]
        final_half = used.student_t * np.std(curve.resamples[:, high] - curve.resamples[:, low])
        half = final_half * np.sqrt(samples[-1] / samples)
        found[name] = History(
            amount="samples", x=samples.tolist(), value=known(value), low=known(value - half), high=known(value + half)
        )
    return found


def _earlier_counts(used: UsedWindows) -> tuple[np.ndarray, np.ndarray]:
    """For each point of the history, the samples so far, and how their scaled counts differ from the final ones."""
    progress = np.arange(1, _HISTORY_POINTS + 1) / _HISTORY_POINTS
    samples = np.zeros(_HISTORY_POINTS)
    weights = []
    for window in used.windows:
        share = window.histogram.sizes / window.samples
        begun = (share.cumsum() - share)[:, None] < progress  # by batch and point
        unscaled = np.sqrt(1 - share)[:, None]  # undoes the scaling of the residuals
        weights.append(begun * unscaled / (share @ begun))
        samples += window.histogram.sizes @ begun
    return samples, used.changes_from(weights)
