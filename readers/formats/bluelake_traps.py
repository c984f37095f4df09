"""Which of Bluelake's traps hold the tether, and how their forces and the mirror give its tension and length."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..source import Arrays
from .bluelake_calibration import DetectorHistory
from .bluelake_timeline import Channel, ContinuousChannel, Span, Timeline

_IDLE_SHARE = 0.25  # a trap that feels less than this share of the greatest force holds no tether
_LEAST_TENSION = 1.0  # pN; a smaller mean force may be a baseline, and does not show the sign
_GREATEST_IMBALANCE = 2.0  # two forces that differ by more than this factor are not one tension
_NM_PER_UM = 1e3
_FEWEST_FRAMES = 10
_OUTLIER = 6 / 0.6745  # median absolute deviations in six standard deviations
_FINEST_TRACKING = 1e-4  # um; no frame this close to the line is an outlier
_LEAST_EXPLAINED = 0.9  # share of the separation's variance that the line must explain
_GREATEST_SLOPE_ERROR = 0.02
_GREATEST_WANDER = 0.01  # um, as a standard deviation, of a separation that counts as constant
MIRROR, STAGE, CAMERA = "Trap position/1X", "Nanostage position/X", "Distance/Distance 1"
_WINDOW = 10_000_000  # ns over which samples are averaged where there is no camera
_FEWEST_WINDOWS = 100
_MOST_ROWS = 50_000
_LEAST_MOTION = 1e-3  # um, as a standard deviation
_LEAST_CORRELATION = 0.3
_STANDARD_ERRORS = 4  # by which a correlation must exceed 0


class Survey:
    """The channels' means over each camera frame, or over 10 ms. `drive` names the position that pulls, if any does."""

    def __init__(self, channels: Mapping[str, Channel], span: Span | None) -> None:
        self.means = _coarse_means(channels, span)
        self.tracked_frames = int(np.isfinite(self.means.get(CAMERA, [])).sum())
        forces = [name for name in self.means if name.startswith("Force")]
        moving = [name for name in (MIRROR, STAGE) if name in self.means and self.means[name].std() > _LEAST_MOTION]
        self.drive = max(
            moving,
            key=lambda drive: max((abs(self._correlation(name, drive)) for name in forces), default=0),
            default=None,
        )

    def _correlation(self, name: str, other: str) -> float:
        first, second = self.means[name], self.means[other]
        return float(np.corrcoef(first, second)[0, 1]) if first.std() and second.std() else 0.0

    def level(self, force: str) -> float:
        """A force's mean, in pN."""
        return float(self.means[force].mean()) if force in self.means else 0.0

    def swing(self, force: str) -> float:
        """How much a force changes with one standard deviation of the drive; 0 unless it clearly follows it."""
        if self.drive is None:
            return 0.0
        correlation, values = self._correlation(force, self.drive), self.means[force]
        is_clear = abs(correlation) > max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(len(values)))
        return correlation * float(values.std()) if is_clear else 0.0


def _coarse_means(channels: Mapping[str, Channel], span: Span | None) -> Arrays:
    """The channels' means, or none if they share no time. Only the camera's values may be missing."""
    if not channels:
        return {}
    timeline = Timeline(channels, span)
    if CAMERA in channels and not timeline.rows:
        return _coarse_means({name: each for name, each in channels.items() if name != CAMERA}, span)
    clock = timeline.clock
    window = min(_WINDOW, len(timeline.rows) * clock.step // _FEWEST_WINDOWS)
    if CAMERA not in channels and window > clock.step:
        ticks = ContinuousChannel(np.broadcast_to(0.0, (clock.last - clock.start) // window + 1), clock.start, window)
        timeline = Timeline({**channels, "": ticks}, span)

    stride, done = len(timeline.rows) // _MOST_ROWS + 1, 0
    kept: list[np.ndarray] = []
    for times, arrays, _ in timeline.blocks():
        kept.append(np.array([arrays[name][-done % stride :: stride] for name in channels], float))
        done += len(times)
    table = np.hstack(kept) if kept else np.empty((len(channels), 0))
    is_whole = np.isfinite(table[[name != CAMERA for name in channels]]).all(axis=0)
    return dict(zip(channels, table[:, is_whole], strict=True)) if is_whole.any() else {}


class Trap(NamedTuple):
    """`force` names its recorded force along x, if there is one."""

    number: int
    force: str | None
    history: DetectorHistory


class Sum(NamedTuple):
    """A column made of recorded channels: `offset` plus each channel times its weight."""

    weights: Mapping[str, float]
    offset: float = 0.0

    def of(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        if list(self.weights.values()) == [1] and not self.offset:
            return arrays[next(iter(self.weights))]
        return self.offset + np.sum([weight * arrays[name] for name, weight in self.weights.items()], axis=0)


def traps_in_use(traps: list[Trap], survey: Survey) -> list[Trap]:
    """The traps, without those that the forces or the calibration show to be idle."""
    swings = {trap.number: abs(survey.swing(trap.force)) for trap in traps if trap.force}
    following = [trap for trap in traps if swings.get(trap.number) and not trap.history.fault]
    greatest_swing = max((swings[trap.number] for trap in following), default=0.0)
    greatest_level = max((abs(survey.level(trap.force or "")) for trap in following), default=np.inf)

    def is_idle(trap: Trap) -> bool:
        if trap.force is None:
            return trap.history.fault is not None
        if not any(swings.values()):
            return False
        if trap.history.fault:
            return not swings[trap.number]
        feels_no_pull = swings[trap.number] <= _IDLE_SHARE * greatest_swing
        return feels_no_pull and abs(survey.level(trap.force)) < _IDLE_SHARE * greatest_level

    used = [trap for trap in traps if not is_idle(trap)]
    # A tether has two ends, so any further trap is idle.
    for likeliest in (following, [trap for trap in used if trap.history.stiffness]):
        if len(likeliest) == 2:
            return likeliest
    return used


def force_ratio(first: Trap, second: Trap, survey: Survey) -> float | None:
    """The first trap's force over the second's, near 1 or -1. None unless both are plainly the tether's tension."""
    if not first.force or not second.force or first.history.fault or second.history.fault:
        return None
    sizes = survey.swing(first.force), survey.swing(second.force)
    if not any(sizes):
        sizes = survey.level(first.force), survey.level(second.force)
        if min(map(abs, sizes)) < _LEAST_TENSION:
            return None
    ratio = sizes[0] / sizes[1] if sizes[1] else 0
    return ratio if 1 / _GREATEST_IMBALANCE < abs(ratio) < _GREATEST_IMBALANCE else None


def differential_force(first: Trap, second: Trap, ratio: float) -> Sum:
    """The differential force, with the second trap's sign: F = k (F1/k1 + F2/k2), where 1/k = 1/k1 + 1/k2.

    It is k times the sum of the beads' displacements, in which their common motion cancels.
    """
    k1, k2 = first.history.stiffness, second.history.stiffness
    share = k2 / (k1 + k2) if k1 and k2 else 0.5
    return Sum({str(first.force): float(np.sign(ratio)) * share, str(second.force): 1 - share})


class SeparationFit(NamedTuple):
    """The traps' separation in um, or None. `account` is a sentence on the fit, or on why there is none."""

    separation: Sum | None
    account: str


def fit_separation(survey: Survey, force: Sum, stiffness: float) -> SeparationFit:
    """A straight line from the mirror to the camera's distance plus the beads' displacements, F / `stiffness`.

    With no tether, this is pylake's `DistanceCalibration`.
    """
    drive = survey.drive or MIRROR
    tracked = np.isfinite(survey.means.get(CAMERA, []))
    if tracked.sum() < _FEWEST_FRAMES or drive not in survey.means:
        return SeparationFit(None, f"the camera tracked the beads in only {tracked.sum()} frames of its time")
    tension = force.of(survey.means)[tracked]
    tension = tension * np.sign(tension.mean())
    position, separation = (
        survey.means[drive][tracked],
        survey.means[CAMERA][tracked] + tension / stiffness / _NM_PER_UM,
    )
    if survey.drive is None:
        if separation.std() > _GREATEST_WANDER:
            return SeparationFit(None, "the separation changes while the mirror rests")
        account = f"The mirror rests, so the traps' separation is constant: {separation.mean():.5g} um, by the camera."
        return SeparationFit(Sum({drive: 0.0}, float(separation.mean())), account)

    misfit = separation - _line(position, separation)(position)
    misfit = np.abs(misfit - np.median(misfit))
    kept = misfit <= max(_OUTLIER * np.median(misfit), _FINEST_TRACKING)
    position, separation = position[kept], separation[kept]
    line = _line(position, separation)
    scatter = float((separation - line(position)).std())
    unexplained = (scatter / separation.std()) ** 2 if position.std() and separation.std() else 1.0
    slope_error = np.sqrt(unexplained / max(1 - unexplained, 1e-12) / max(1, len(position) - 2))  # as a share
    if 1 - unexplained < _LEAST_EXPLAINED or slope_error > _GREATEST_SLOPE_ERROR:
        return SeparationFit(
            None, f"the camera's distance scatters by {scatter * _NM_PER_UM:.3g} nm about the best line"
        )
    offset, slope = float(line[0]), float(line[1])
    account = (
        f"The traps' separation is {slope:.4f} (± {slope_error:.2%}) times {drive!r} plus {offset:.4f} um. That line "
        f"was fitted to the camera's distance plus the beads' displacements in {len(position):,} frames, which scatter "
        f"by {scatter * _NM_PER_UM:.2g} nm; {len(tracked) - len(position):,} lost or stray frames were left out of it."
    )
    return SeparationFit(Sum({drive: slope}, offset), account)


def _line(position: np.ndarray, separation: np.ndarray) -> np.poly1d:
    """The least-squares line, which is level where the position does not change."""
    spread = position - position.mean()
    slope = float(spread @ separation / (spread @ spread)) if spread.any() else 0.0
    return np.poly1d([slope, separation.mean() - slope * position.mean()])
