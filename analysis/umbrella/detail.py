"""The windows' rows and DESA's diagnostics, in the result document's units."""

import numpy as np

from ...protocol.estimate import Band, Interval, known, number
from ...protocol.protocols.umbrella import ChiSquared, LineTest, UmbrellaDetail, WindowRow
from ..curve import Z95
from .checks.straight_lines import StraightLines
from .checks.summary import Checks
from .selection import OUTSIDE, Exclusion
from .used_windows import UsedWindows
from .window import Window

_DIRECTIONS = {1: "up", -1: "down"}


def plain_detail(windows: list[Window], exclusions: list[Exclusion | None], kt: float) -> UmbrellaDetail:
    """What is known of every window, used or not."""
    rows = [
        WindowRow.model_validate(
            {
                "index": index,
                "centre": window.stated_centre,
                "stiffness": window.stiffness * kt,
                "samples": window.samples,
                "excluded": exclusion is not None,
                **(exclusion._asdict() if exclusion else {}),
                "direction": _DIRECTIONS.get(window.direction),
                "mean": window.stated_mean,
                "sd": window.sd,
            }
        )
        for index, (window, exclusion) in enumerate(zip(windows, exclusions, strict=True))
    ]
    return UmbrellaDetail(windows=rows, outside=sum(row.samples for row in rows if row.code == OUTSIDE.code))


def add_estimates(detail: UmbrellaDetail, used: UsedWindows, checks: Checks, gradient_changes: np.ndarray) -> None:
    detail.bin_width = used.table.width
    detail.effective_samples = float(used.effective_samples.sum())
    for j, index in enumerate(used.indices):
        row = detail.windows[index]
        row.effective_samples = float(used.effective_samples[j])
        row.gaussian = checks.gaussian[j]
        _add_histogram(row, used, j)
        _add_derivatives(row, used, j)
    if checks.chi_squared is not None:
        detail.gradient = _gradient_band(used, gradient_changes)
        detail.chi_squared = ChiSquared(x=checks.chi_squared.x.tolist(), value=known(checks.chi_squared.value))
        detail.closure = used.desa.closure
    if checks.lines is not None:
        detail.lines = _line_tests(used, checks.lines)
    if checks.stiffness is not None:
        detail.stiffness_ratio = _interval(checks.stiffness.ratio, Z95 * checks.stiffness.error)
    if checks.hysteresis is not None:
        detail.hysteresis = _interval(checks.hysteresis.area, used.student_t * checks.hysteresis.error)


def _add_histogram(row: WindowRow, used: UsedWindows, j: int) -> None:
    table = used.table
    entries = slice(table.starts[j], table.starts[j + 1])
    row.x = (table.centres[j] + table.offset[entries]).tolist()
    row.counts = table.counts[entries].tolist()
    row.gradient = known(used.desa.window_gradients[entries] * used.setup.kt)


def _add_derivatives(row: WindowRow, used: UsedWindows, j: int) -> None:
    window, kt = used.windows[j], used.setup.kt
    scale = used.student_t * kt * np.sqrt(used.inflation[j])
    gradient, hessian = (value * kt for value in window.derivatives)
    gradient_half, hessian_half = (scale * np.sqrt((change**2).sum(axis=0)) for change in window.influences)
    forces = _intervals(gradient, gradient_half)
    curvatures = [_intervals(values, halves) for values, halves in zip(hessian, hessian_half, strict=True)]
    row.force, row.curvature = forces[0], curvatures[0][0]
    if len(forces) > 1:
        row.centre_vector = [row.centre, *window.moments.centre[1:].tolist()]
        row.force_vector, row.hessian = forces, curvatures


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
