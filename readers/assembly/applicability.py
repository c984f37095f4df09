"""Options that do not apply to the files at hand.

One that would be misunderstood, or whose neglect would change the result, is refused. One that can do nothing
gets a warning.
"""

from collections.abc import Sequence

import numpy as np

from ...protocol.messages import Start
from ...protocol.units import FORCES
from ..names import standard_unit
from ..options import Options, Pattern
from ..source import Notes, ReadError
from .file_reader import FileReader

_FORCE_SETTINGS = ("force_sign", "force_scale", "force_offset")
_HOLD_A_FORCE = ("force_offset", "linker", "handles")  # settings with a value in the run's unit of force
_OUTPUT_HINT = "for results in another unit, give --output-unit"


def check_combination(files: Sequence[Pattern], options: Options) -> None:
    """Refuse options that contradict each other, whatever the files hold."""
    velocity = options.velocity
    if velocity is not None and not 0 < abs(velocity) < np.inf:
        raise ReadError("--velocity must be a number other than 0")
    if options.trap_start is not None and velocity is None:
        raise ReadError("--trap-start says where the trap of --velocity begins; give both, or neither")
    for name in ("trap_start", "skip"):
        if not np.isfinite(getattr(options, name) or 0):
            raise ReadError(f"{_flag(name)} must be a finite number")
    if velocity and options.forward and velocity * options.settings.get("trap_sign", 1) < 0:
        raise ReadError(
            "--velocity is that of the forward pulls, so it must be positive, or negative with --trap-sign -1"
        )
    if options.windows is None:
        return
    clashes = {
        "other files": files or options.forward or options.reverse,
        f"--protocol {options.protocol}": options.protocol not in (None, "umbrella"),
        "--stiffness, which its lines give": options.stiffness is not None,
        "--velocity": velocity is not None,
        "--force-unit; give --energy-unit": options.force_unit and not options.energy_unit,
    }
    for clash, is_present in clashes.items():
        if is_present:
            raise ReadError(f"--windows does not go with {clash}")


def check_settings(start: Start, options: Options, notes: Notes) -> None:
    """Settings that belong to another protocol."""
    if "states" in options.settings and start.protocol != "hopping":
        _warn_unused("states", "it is for --protocol hopping", notes)
    if start.protocol == "pulling":
        return
    if options.settings.get("molecule") is not None and start.protocol != "hopping":
        raise ReadError(f"--molecule picks one tether of a pulling run, and this run is {start.protocol}; leave it out")
    if options.settings.get("align_drift"):
        _warn_unused("align_drift", "it levels pulls, and this run has none", notes)


def check_against_file(reader: FileReader, start: Start, options: Options, notes: Notes) -> None:
    """Options that need a column or a format which the run's first file lacks."""
    name, chosen = reader.file.path.name, reader.chosen
    if options.energy_unit and not options.windows:
        _check_energy_unit(reader, start, options, notes)
    if options.velocity is not None and "extension" not in chosen and options.velocity > 0 > start.settings.trap_sign:
        raise ReadError(f"--trap-sign turns a recorded position, and {name} has none; leave it out")

    reasons: dict[str, str] = {}
    if reader.kind not in ("text", "xlsx") and not options.windows:
        reasons |= dict.fromkeys(("encoding", "decimal"), f"{name} is not text")
    if "time" not in chosen:
        reasons["time_unit"] = f"no time column is read from {name}"
    if options.windows and options.energy_unit:
        reasons["force_unit"] = "the windows' stiffness is in --energy-unit"
    for option, reason in reasons.items():
        if getattr(options, option) is not None:
            _warn_unused(option, reason, notes)
    for channel in sorted(reader.stated_units.keys() - chosen.keys()):
        _warn_unused(f"unit {channel}", f"no {channel} column is read from {name}", notes)
    if "force" not in chosen:
        for setting in _FORCE_SETTINGS:
            if setting in options.settings:
                _warn_unused(setting, f"no force column is read from {name}", notes)


def _check_energy_unit(reader: FileReader, start: Start, options: Options, notes: Notes) -> None:
    """Without `--windows` it makes the run's unit of force an energy per length, which is seldom what is meant."""
    force, column_unit = start.units.force, reader.units.get("force")
    has_force_options = options.stiffness is not None or any(key in options.settings for key in _HOLD_A_FORCE)
    if options.force_unit or (column_unit in FORCES and not has_force_options):
        _warn_unused("energy_unit", f"it is the unit of the stiffness in a list of windows; {_OUTPUT_HINT}", notes)
    elif "force" in reader.chosen and not start.units.angular and (column_unit is None or column_unit in FORCES):
        raise ReadError(
            f"--energy-unit is the unit of the stiffness in a list of --windows; {_OUTPUT_HINT} "
            f"{standard_unit(options.energy_unit or '')}, and if forces are in {force}, give --force-unit {force}"
        )
    elif options.stiffness is not None and not start.units.angular and column_unit is None:
        notes.warn(
            "unit_assumed",
            f"--energy-unit made the unit of --stiffness {force}/{start.units.length}. If that is meant, say so with "
            f"--force-unit {force}; {_OUTPUT_HINT} instead.",
        )


def _warn_unused(option: str, reason: str, notes: Notes) -> None:
    notes.warn("option_unused", f"{_flag(option)} had no effect: {reason}.")


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")
