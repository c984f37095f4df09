"""The windows' rows and DESA's diagnostics, in the result document's units."""

from typing import Any, Literal

import numpy as np

from ...protocol.estimate import Band, Interval, known, number
from ...protocol.protocols.umbrella import ChiSquared, LineTest, UmbrellaDetail, WindowRow
from ..curve import Z95
from .checks.straight_lines import StraightLines
from .checks.summary import WindowChecks
from .selection import OUTSIDE, Exclusion
from .used_windows import UsedWindows
from .window import Window

_DIRECTIONS: dict[int, Literal["up", "down"]] = {1: "up", -1: "down"}


def plain_detail(windows: list[Window], exclusions: list[Exclusion | None], kt: float) -> UmbrellaDetail:
    """The detail of a run that has no estimates."""
    return UmbrellaDetail(windows=_rows(windows, exclusions, kt, {}), outside=_outside(windows, exclusions))


def full_detail(
    windows: list[Window],
    exclusions: list[Exclusion | None],
    used: UsedWindows,
    checks: WindowChecks,
    gradient_changes: np.ndarray,
) -> UmbrellaDetail:
    estimates = {index: _window_estimates(used, j, checks.gaussian[j]) for j, index in enumerate(used.indices)}
    chi_squared, stiffness, hysteresis = checks.chi_squared, checks.stiffness, checks.hysteresis
    return UmbrellaDetail(
        windows=_rows(windows, exclusions, used.setup.kt, estimates),
        outside=_outside(windows, exclusions),
        bin_width=used.table.width,
        effective_samples=float(used.effective_samples.sum()),
        gradient=None if checks.off_axis else _gradient_band(used, gradient_changes),
        closure=None if checks.off_axis else used.desa.closure,
        chi_squared=chi_squared and ChiSquared(x=chi_squared.x.tolist(), value=known(chi_squared.value)),
        lines=_line_tests(used, checks.lines) if checks.lines else [],
        stiffness_ratio=stiffness and _interval(stiffness.ratio, Z95 * stiffness.error),
        hysteresis=hysteresis and _interval(hysteresis.area, used.student_t * hysteresis.error),
    )


def _outside(windows: list[Window], exclusions: list[Exclusion | None]) -> int:
    return sum(window.samples for window, exclusion in zip(windows, exclusions, strict=True) if exclusion == OUTSIDE)


def _rows(
    windows: list[Window], exclusions: list[Exclusion | None], kt: float, estimates: dict[int, dict[str, Any]]
) -> list[WindowRow]:
    """A row for every window. `estimates` holds the further fields of those that are used, by index."""
    return [
        WindowRow(
            index=index,
            centre=window.stated_centre,
            stiffness=window.stiffness * kt,
            samples=window.samples,
            direction=_DIRECTIONS.get(window.direction),
            mean=window.stated_mean,
            sd=window.sd,
            excluded=exclusion is not None,
            **(exclusion._asdict() if exclusion else estimates.get(index, {})),
        )
        for index, (window, exclusion) in enumerate(zip(windows, exclusions, strict=True))
    ]


def _window_estimates(used: UsedWindows, j: int, gaussian: bool) -> dict[str, Any]:
    """The histogram and the derivatives of the j-th window that is used, as fields of its row."""
    window, table, kt = used.windows[j], used.table, used.setup.kt
    entries = slice(table.starts[j], table.starts[j + 1])
    scale = used.student_t * kt * np.sqrt(used.inflation[j])
    gradient, hessian = (value * kt for value in window.derivatives)
    gradient_half, hessian_half = (scale * np.sqrt((change**2).sum(axis=0)) for change in window.influences)
    forces = _intervals(gradient, gradient_half)
    curvatures = [_intervals(values, halves) for values, halves in zip(hessian, hessian_half, strict=True)]
    centre = [window.stated_centre, *window.moments.centre[1:].tolist()]
    return {
        "effective_samples": float(used.effective_samples[j]),
        "gaussian": gaussian,
        "x": (table.centres[j] + table.offset[entries]).tolist(),
        "counts": table.counts[entries].tolist(),
        "gradient": known(used.desa.window_gradients[entries] * kt),
        "force": forces[0],
        "curvature": curvatures[0][0],
    } | ({"centre_vector": centre, "force_vector": forces, "hessian": curvatures} if len(forces) > 1 else {})


def _gradient_band(used: UsedWindows, changes: np.ndarray) -> Band:
    gradient = used.desa.gradient * used.setup.kt
    half = used.student_t * used.setup.kt * np.std(changes, axis=1)
    half[~(half > 0)] = np.nan
    return Band(x=used.table.x.tolist(), value=known(gradient), low=known(gradient - half), high=known(gradient + half))


def _line_tests(used: UsedWindows, lines: StraightLines) -> list[LineTest]:
    kt = used.setup.kt
    expected = lines.expected * kt
    slopes = _intervals(expected + lines.excess * kt, used.student_t * kt * lines.error)
    return [
        LineTest(
            windows=(used.indices[first], used.indices[second]),
            x=float(lines.x[pair]),
            expected=float(expected[pair]),
            slope=slopes[pair],
            passed=not lines.failed[pair],
        )
        for pair, (first, second) in enumerate(lines.pairs.tolist())
    ]


def _intervals(values: np.ndarray, halves: np.ndarray) -> list[Interval]:
    return [_interval(value, half) for value, half in zip(values.tolist(), halves.tolist(), strict=True)]


def _interval(value: float, half: float) -> Interval:
    if not half > 0:
        return Interval(value=number(value))
    return Interval(value=number(value), low=number(value - half), high=number(value + half))
