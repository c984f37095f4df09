"""What a Bluelake file shows of the experiment: the traps in use, their calibration, and the columns that follow."""

import re
from collections.abc import Mapping

from ...protocol.findings import FindingType
from ...protocol.wording import say
from ..findings import Notes
from ..names import standard_unit
from ..options import Options
from ..quantities import STAND_IN_TEMPERATURE, kelvin, stiffness_in
from ..source import ZERO_CELSIUS, Calibration
from ..units import conversion_factor, is_unit_of
from .bluelake_calibration import DetectorHistory, Item
from .bluelake_timeline import Channel, Span
from .bluelake_traps import (
    CAMERA,
    MIRROR,
    STAGE,
    SeparationFit,
    Sum,
    Survey,
    Trap,
    differential_force,
    fit_separation,
    force_ratio,
    traps_in_use,
)

DIFFERENTIAL, SEPARATION = "Differential force", "Trap separation"
_FORCE = re.compile(r"Force [HL]F/(?:Corrected Force|Force|Trap) (\d)([xyz]?)")  # with no axis, a magnitude
_TRAP_ORDER = (2, 1, 4, 3)  # best first: trap 1 moves, which shifts its baseline
_FORCE_TOLERANCE = 0.1  # two traps whose forces differ by more than this share get a warning

STIFFNESS_UNKNOWN = FindingType(
    "stiffness_unknown",
    cause="missing_input",
    severity="warning",
    seen="{reason}, so no stiffness was taken; give that of the traps that hold the tether, in series, with "
    "`--stiffness`.",
    meaning="A Bluelake file lacks the stiffness of a trap that holds the tether. Give `--stiffness`, for the traps in "
    "series.",
)
TRAPS_DISAGREE = FindingType(
    "traps_disagree",
    cause="calibration",
    severity="warning",
    seen="{file}: the two traps' forces differ by {imbalance}, although one tether pulls on both.",
    fix="A calibration or a baseline is off; choose the force that you trust with `--map force=NAME`.",
    meaning="The two traps' forces differ by over 10%. Check their calibrations and baselines, or choose one with "
    "`--map`.",
)
MIRROR_POSITION = FindingType(
    "mirror_position",
    cause="calibration",
    severity="warning",
    seen="Trap position is the steering mirror's, not the traps' separation: lengths have an arbitrary zero, and work "
    "is right only if the mirror's scale is.",
    fix="Where the file has the camera's distance and a stiffness, the default is the true separation.",
    meaning="The position is that of a steering mirror, and not the traps' separation. Export the camera's distance "
    "too.",
)


class Setup:
    """`sums` gives each column from the recorded channels. `curve` is the span of one FD curve, if one is wanted."""

    def __init__(
        self, channels: Mapping[str, Channel], items: Mapping[str, list[Item]], curve: Span | None, options: Options
    ) -> None:
        self._items, self._options = items, options
        self._spans = {name: curve or (channel.start, channel.last + 1) for name, channel in channels.items()}
        self._traps = self._find_traps()
        surveyed = [*(trap.force for trap in self._traps if trap.force), MIRROR, STAGE, CAMERA]
        self._survey = Survey({name: channels[name] for name in surveyed if name in channels}, curve)
        self._in_use = traps_in_use(self._traps, self._survey)
        self._ratio = force_ratio(self._in_use[0], self._in_use[1], self._survey) if len(self._in_use) == 2 else None

        self.sums = {name: Sum({name: 1}) for name in channels}
        self._fit: SeparationFit | None = None
        if options.columns is None:  # that option counts the file's own columns
            self._add_differential_force()
            self._add_separation()

    def _find_traps(self) -> list[Trap]:
        traps = []
        for number in sorted(_TRAP_ORDER):
            detector = f"Force {number}x"
            force = next((name for rate in "HL" if (name := f"Force {rate}F/{detector}") in self._spans), None)
            if force or detector in self._items:
                traps.append(Trap(number, force, self._history(detector, force)))
        return traps

    def _history(self, detector: str, channel: str | None) -> DetectorHistory:
        """A detector's history over the time of this channel, or else of the first force."""
        first_force = next((span for name, span in self._spans.items() if name.startswith("Force")), None)
        span = self._spans.get(channel or "") or first_force or next(iter(self._spans.values()))
        return DetectorHistory(detector, self._items.get(detector, []), span)

    def histories(self, channel: str) -> list[DetectorHistory]:
        """The histories of the detectors behind a recorded channel."""
        match = _FORCE.fullmatch(channel)
        return [self._history(f"Force {match[1]}{axis}", channel) for axis in match[2] or "xy"] if match else []

    def fault(self, channel: str) -> str | None:
        """Why a recorded force is not in pN."""
        return next((history.fault for history in self.histories(channel) if history.fault), None)

    def _add_differential_force(self) -> None:
        """Tension is positive, unless the user gives a sign: that applies to the second trap's own."""
        if self._ratio is None:
            return
        first, second = self._in_use
        if _is_slow(first) != _is_slow(second):  # the faster one alone is worth more
            return
        force = differential_force(first, second, self._ratio)
        if "force_sign" not in self._options.settings and force.of(self._survey.means).mean() < 0:
            force = Sum({name: -weight for name, weight in force.weights.items()})
        self.sums[DIFFERENTIAL] = force

    def _add_separation(self) -> None:
        if CAMERA not in self.sums or not self.sums.keys() & {MIRROR, STAGE}:
            return
        force = self.usual_force()
        stiffness = _in_piconewtons_per_nm(self._options) or _in_series(self._springs(force))
        if force and stiffness and not self.fault(force):
            self._fit = fit_separation(self._survey, self.sums[force], stiffness)
        else:
            self._fit = SeparationFit(None, say("that needs a calibrated force and the stiffness (`--stiffness`)"))
        if self._fit.separation:
            self.sums[SEPARATION] = self._fit.separation

    def usual_force(self) -> str | None:
        """The differential force, or else that of a calibrated trap that holds the tether."""
        if DIFFERENTIAL in self.sums:
            return DIFFERENTIAL

        def rank(trap: Trap) -> tuple[int, ...]:
            is_idle, is_volts = trap not in self._in_use, trap.history.fault is not None
            feels_no_pull = not self._survey.swing(str(trap.force))
            return is_idle, is_volts, feels_no_pull, _is_slow(trap), _TRAP_ORDER.index(trap.number)

        recorded = [trap for trap in self._traps if trap.force]
        return min(recorded, key=rank).force if recorded else None

    def usual_position(self, force: str | None) -> dict[str, str]:
        """The separation, or else the beads' distance if there is a stiffness, or else what pulls, by channel."""
        if SEPARATION in self.sums:
            return {"trap": SEPARATION}
        drive = self._survey.drive or next((name for name in (MIRROR, STAGE) if name in self.sums), None)
        has_stiffness = self._options.stiffness is not None or _in_series(self._springs(force))
        sees_beads = self._survey.tracked_frames and all(trap.number <= 2 for trap in self._in_use)
        if CAMERA in self.sums and (drive is None or (sees_beads and has_stiffness)):
            return {"extension": CAMERA}
        return {"trap": drive} if drive else {}

    def _springs(self, force: str | None) -> list[DetectorHistory]:
        """The detectors of the traps that hold the tether, along this force's axis. An idle trap's force has none."""
        match = _FORCE.fullmatch(force or "")
        if match and int(match[1]) not in [trap.number for trap in self._in_use]:
            return []
        axis = (match[2] if match else "") or "x"
        return [self._history(f"Force {trap.number}{axis}", trap.force) for trap in self._in_use]

    def calibration(self, force: str | None, notes: Notes) -> Calibration:
        """The stiffness and temperature that go with this force."""
        calibration, springs = Calibration(), self._springs(force)
        items = [item for spring in springs if spring.stiffness and (item := spring.in_force)]
        calibration.set_if_valid(
            "stiffness", _in_series(springs), " in series with ".join(item.place for item in items)
        )
        has_any_stiffness = any(trap.history.stiffness for trap in self._traps)
        if not calibration.stiffness and has_any_stiffness and self._options.stiffness is None:
            lack = say(
                "The file has {traps} traps in use and a stiffness for {known}", traps=len(springs), known=len(items)
            )
            notes.warn(STIFFNESS_UNKNOWN, reason=lack if springs else f"{force!r} is the force of an idle trap")
        for item in items + [item for each in self._items.values() for item in reversed(each)]:
            calibration.set_if_valid(
                "temperature", item.attributes.get("Temperature (C)"), item.place, shift=ZERO_CELSIUS
            )
        for trap in self._traps:
            if trap not in self._in_use:
                notes.add(f"Trap {trap.number} shows no sign of holding the tether, so it was taken to be idle.")
        return calibration

    def describe_force(self, name: str, file_name: str, notes: Notes) -> None:
        if name == DIFFERENTIAL:
            terms = " ".join(f"{weight:+.2f} times {each!r}" for each, weight in self.sums[name].weights.items())
            notes.add(f"The differential force is {terms}, in which the beads' common motion cancels.")
        else:
            notes.add(say("The force keeps the instrument's sign; if tension is negative, give `--force-sign -1`."))
        if len(self._in_use) != 2:
            return
        if name != DIFFERENTIAL:
            notes.add("One bead's force was read. It includes the two beads' common motion, which is no tension.")
        if imbalance := self._imbalance():
            notes.warn(TRAPS_DISAGREE, file=file_name, imbalance=imbalance)

    def _imbalance(self) -> str | None:
        """How far two traps' forces differ, if by too much."""
        if self._ratio is not None:
            factor = max(abs(self._ratio), 1 / abs(self._ratio))
            return say("a factor of {factor:.2f}", factor=factor) if factor > 1 + _FORCE_TOLERANCE else None
        forces = [trap.force for trap in self._in_use if trap.force and not trap.history.fault]
        return "more than a factor of 2" if len(forces) == 2 and any(map(self._survey.swing, forces)) else None

    def describe_position(self, trap: str, file_name: str, notes: Notes) -> None:
        """`trap` names the column that was chosen as the trap position, if one was."""
        if self._fit and trap == SEPARATION:
            notes.add(f"{file_name}: {self._fit.account}")
        if self._fit and not self._fit.separation:
            notes.add("The mirror could not be mapped to the traps' separation: " + self._fit.account + ".")
        if trap.startswith("Trap position"):
            notes.warn(MIRROR_POSITION)


def _is_slow(trap: Trap) -> bool:
    return str(trap.force).startswith("Force LF")


def _in_series(springs: list[DetectorHistory]) -> float | None:
    """1/k = 1/k1 + 1/k2, in pN/nm. None unless there are one or two, and each has a stiffness."""
    compliances = [1 / spring.stiffness for spring in springs if spring.stiffness]
    return 1 / sum(compliances) if 0 < len(compliances) == len(springs) <= 2 else None


def _in_piconewtons_per_nm(options: Options) -> float | None:
    """The stiffness of the options, which is in their own units."""
    unit = standard_unit(f"{options.force_unit or 'pN'}/{options.length_unit or 'nm'}")
    if options.stiffness is None or not unit or not is_unit_of("stiffness", unit):
        return None
    temperature = kelvin(options.temperature or STAND_IN_TEMPERATURE)
    factor = conversion_factor("stiffness", unit, "pN/nm", temperature)
    return factor and stiffness_in(options.stiffness, unit, temperature) * factor
