"""Options that do not apply to the files at hand.

One that would be misunderstood, or whose neglect would change the result, is refused. One that can do nothing
gets a warning.
"""

from collections.abc import Sequence

import numpy as np

from ...protocol.findings import FindingType
from ...protocol.messages import SETTINGS, Start
from ...protocol.protocols import protocols_with
from ...protocol.units import FORCES
from ...protocol.wording import joined, say
from ..findings import UNIT_ASSUMED, Notes
from ..names import standard_unit
from ..options import Options, Pattern
from ..source import ReadError, flag
from .file_reader import FileReader

_FORCE_SETTINGS = ("force_sign", "force_scale", "force_offset")
_HOLD_A_FORCE = ("force_offset", "linker", "handles")  # settings with a value in the run's unit of force
_OUTPUT_HINT = say("for results in another unit, give `--output-unit`")
# What a setting does, where that says more than the names of the protocols that have it.
_PURPOSES = {"molecule": "picks one tether of a pulling run", "align_drift": "levels pulls, and this run has none"}

OPTION_UNUSED = FindingType(
    "option_unused",
    cause="setting",
    severity="warning",
    seen="{option} had no effect: {reason}.",
    meaning="An option had no effect. Leave it out.",
)
_STIFFNESS_IN_ENERGY_UNIT = UNIT_ASSUMED.variant(
    seen="`--energy-unit` made the unit of `--stiffness` {force_unit}/{length_unit}.",
    fix="If that is meant, say so with `--force-unit {force_unit}`; {hint} instead.",
)


def check_combination(files: Sequence[Pattern], options: Options) -> None:
    """Refuse options that contradict each other, whatever the files hold."""
    velocity = options.velocity
    if velocity is not None and not 0 < abs(velocity) < np.inf:
        raise ReadError(say("`--velocity` must be a number other than 0"))
    if options.trap_start is not None and velocity is None:
        raise ReadError(say("`--trap-start` says where the trap of `--velocity` begins; give both, or neither"))
    for name in ("trap_start", "skip"):
        if not np.isfinite(getattr(options, name) or 0):
            raise ReadError(flag(name) + " must be a finite number")
    if velocity and options.forward and velocity * options.settings.get("trap_sign", 1) < 0:
        raise ReadError(
            say("`--velocity` is that of the forward pulls, so it must be positive, or negative with `--trap-sign -1`")
        )
    if options.windows is None:
        return
    clashes = {
        "other files": files or options.forward or options.reverse,
        say("`--protocol {name}`", name=options.protocol): options.protocol not in (None, "umbrella"),
        say("`--stiffness`, which its lines give"): options.stiffness is not None,
        flag("velocity"): velocity is not None,
        say("`--force-unit`; give `--energy-unit`"): options.force_unit and not options.energy_unit,
    }
    for clash, is_present in clashes.items():
        if is_present:
            raise ReadError(say("`--windows` does not go with {clash}", clash=clash))


def check_settings(start: Start, options: Options, notes: Notes) -> None:
    """Refuse or warn of each setting that the run's protocol lacks, as the setting's `misplaced` says."""
    for key, setting in SETTINGS.items():
        value, protocols = options.settings.get(key), protocols_with(key)
        if value is None or value is False or start.protocol in protocols:
            continue
        purpose = _PURPOSES.get(key) or "is for " + joined(" or ", (flag("protocol", name) for name in protocols))
        if setting.control.misplaced != "warning":
            raise ReadError(flag(key) + " " + purpose + f", and this run is {start.protocol}; leave it out")
        notes.warn(OPTION_UNUSED, option=flag(key), reason="it " + purpose)


def check_against_file(reader: FileReader, start: Start, options: Options, notes: Notes) -> None:
    """Options that need a column or a format which the run's first file lacks."""
    name, chosen = reader.file.path.name, reader.chosen
    if options.energy_unit and not options.windows:
        _check_energy_unit(reader, start, options, notes)
    if options.velocity is not None and "extension" not in chosen and options.velocity > 0 > start.settings.trap_sign:
        raise ReadError(say("`--trap-sign` turns a recorded position, and {file} has none; leave it out", file=name))

    reasons: dict[str, str] = {}
    if reader.kind not in ("text", "xlsx") and not options.windows:
        reasons |= dict.fromkeys(("encoding", "decimal"), f"{name} is not text")
    if "time" not in chosen:
        reasons["time_unit"] = f"no time column is read from {name}"
    if options.windows and options.energy_unit:
        reasons["force_unit"] = say("the windows' stiffness is in `--energy-unit`")
    for option, reason in reasons.items():
        if getattr(options, option) is not None:
            notes.warn(OPTION_UNUSED, option=flag(option), reason=reason)
    for channel in sorted(reader.stated_units.keys() - chosen.keys()):
        notes.warn(OPTION_UNUSED, option=flag("unit", channel), reason=f"no {channel} column is read from {name}")
    if "force" not in chosen:
        for setting in _FORCE_SETTINGS:
            if setting in options.settings:
                notes.warn(OPTION_UNUSED, option=flag(setting), reason=f"no force column is read from {name}")


def _check_energy_unit(reader: FileReader, start: Start, options: Options, notes: Notes) -> None:
    """Without `--windows`, `--energy-unit` makes the unit of force an energy per length, which is seldom meant."""
    force, column_unit = start.units.force, reader.units.get("force")
    has_force_options = options.stiffness is not None or any(key in options.settings for key in _HOLD_A_FORCE)
    if options.force_unit or (column_unit in FORCES and not has_force_options):
        reason = "it is the unit of the stiffness in a list of windows; " + _OUTPUT_HINT
        notes.warn(OPTION_UNUSED, option=flag("energy_unit"), reason=reason)
    elif "force" in reader.chosen and not start.units.angular and (column_unit is None or column_unit in FORCES):
        template = (
            "`--energy-unit` is the unit of the stiffness in a list of `--windows`; for results in another unit, give "
            "`--output-unit {energy}`, and if forces are in {force}, give `--force-unit {force}`"
        )
        raise ReadError(say(template, energy=standard_unit(options.energy_unit or ""), force=force))
    elif options.stiffness is not None and not start.units.angular and column_unit is None:
        notes.warn(_STIFFNESS_IN_ENERGY_UNIT, force_unit=force, length_unit=start.units.length, hint=_OUTPUT_HINT)
