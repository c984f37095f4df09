"""The position of a trap that moved at a steady `--velocity`, for files that do not record it."""

import numpy as np

from ...protocol.clock import with_missing_times_filled
from ...protocol.findings import FindingType
from ...protocol.messages import Start
from ...protocol.units import BOLTZMANN
from ...protocol.wording import say
from ..findings import Notes
from ..options import Options
from ..source import Arrays, MissingOption

LEAST_EPOCH_STAMP = 10**17  # an integer stamp above this can only be in nanoseconds since 1970
_FIRST_SAMPLES = 5  # whose median stands for the beginning
_THERMAL_SPREADS = 4.0  # within which an extension lies of a relaxed trap
_MOST_PRETENSION = 100.0  # pN

_BEGINNINGS = "the trap was taken to begin at {trap:.4g} {unit}, and the extension begins at {extension:.4g} {unit}"
TRAP_START_ASSUMED = FindingType(
    "trap_start_assumed",
    cause="missing_input",
    severity="warning",
    seen="In {file} {beginnings}.",
    fix="Even a small error in the first changes the result, so give `--trap-start`.",
    meaning="`--velocity` was given with an extension, but not where the trap begins. Give `--trap-start`.",
)


class SteadyTrap:
    """One file's trap, which is at `--trap-start` when the file begins, or else at 0 when its clock reads 0."""

    def __init__(self, velocity: float, trap_start: float | None) -> None:
        self._velocity, self._trap_start = velocity, trap_start
        self._origin: float | None = None

    def position(self, time: np.ndarray) -> np.ndarray:
        """The position in the run's unit of length. `time` is in the file's own unit."""
        time = with_missing_times_filled(time)
        if self._origin is None:
            self._origin = self._find_origin(time)
        return (self._trap_start or 0.0) + self._velocity * (time - self._origin)

    def _find_origin(self, time: np.ndarray) -> float:
        first = time[0]
        if first > LEAST_EPOCH_STAMP:
            return first
        if self._trap_start is None or not np.isfinite(first):
            return 0
        # Some programs write their first row one step after the beginning.
        is_one_step_late = len(time) > 1 and np.isclose(first, time[1] - first, rtol=0.01, atol=0)
        return 0 if is_one_step_late else first


def check_assumed_start(name: str, rows: Arrays, start: Start, options: Options, notes: Notes) -> None:
    """With no `--trap-start`, an extension must begin where the trap was assumed to: the force is their difference.

    `rows` are the file's first, in the run's units.
    """
    if options.trap_start is not None or "extension" not in rows or not start.stiffness:
        return
    trap, extension = (float(np.nanmedian(rows[channel][:_FIRST_SAMPLES])) for channel in ("trap", "extension"))
    length, thermal_force = start.units.length, start.units.force_factor(start.temperature)
    stiffness = start.stiffness * thermal_force / start.units.length_factor  # kT/nm^2
    stretch = (trap - extension) * start.units.length_factor * start.settings.trap_sign  # nm
    tension = stiffness * stretch * BOLTZMANN * start.temperature  # pN

    is_relaxed = abs(stretch) * stiffness**0.5 < _THERMAL_SPREADS
    # A clock that does not begin at 0 may have been set so that the velocity gives the position.
    clock_places_trap = abs(trap) > abs(extension) and 0 < tension < _MOST_PRETENSION
    beginnings = say(_BEGINNINGS, trap=trap, extension=extension, unit=length)
    if "force" not in rows and not is_relaxed and not clock_places_trap:
        template = (
            "{file}: {beginnings}, which would put a false force into every sample; "
            "say where the trap begins with `--trap-start`"
        )
        raise MissingOption(say(template, file=name, beginnings=beginnings), "--trap-start", "Z")
    notes.warn(TRAP_START_ASSUMED, file=name, beginnings=beginnings)
