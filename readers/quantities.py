"""Calibration that a user writes with its unit, such as 25C, 0.1pN/nm or 10kHz."""

import re
import unicodedata

from .names import simplified, standard_unit
from .source import ZERO_CELSIUS, ReadError
from .units import conversion_factor, is_unit_of

STAND_IN_TEMPERATURE = 298.0
"""In K. It lets the other options be checked where the temperature is missing, and never reaches a result."""
RATE_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
TEMPERATURE_ZEROS = {"k": 0.0, "kelvin": 0.0, "c": ZERO_CELSIUS, "degc": ZERO_CELSIUS, "celsius": ZERO_CELSIUS}
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([^\d.,].*)?")


def kelvin(given: float | str) -> float:
    number, unit = _split(given, "--temperature", "298 or 25C")
    if (zero := TEMPERATURE_ZEROS.get(simplified(unit or "K"))) is None:
        raise ReadError(f"--temperature: {unit!r} is not known; write 298, 298K or 25C")
    return round(number + zero, 10)


def hertz(given: float | str) -> float:
    number, unit = _split(given, "--sample-rate", "10000 or 10kHz")
    if unit == "mHz" or (size := RATE_UNITS.get((unit or "Hz").lower())) is None:
        raise ReadError(f"--sample-rate: {unit!r} is not known; use Hz, kHz or MHz")
    return number * size


def stiffness_in(given: float | str, target: str, temperature: float) -> float:
    """In `target`, the run's unit of stiffness, which a plain number is in already. `temperature` is in K."""
    number, unit = _split(given, "--stiffness", "0.1 or 0.1pN/nm")
    if unit is None:
        return number
    factor = None
    if is_unit_of("stiffness", unit) and is_unit_of("stiffness", target):
        factor = conversion_factor("stiffness", standard_unit(unit) or "", target, temperature)
    if factor is None:
        raise ReadError(f"--stiffness: {unit!r} cannot become {target}; use a unit such as pN/nm, N/m or kJ/mol/nm^2")
    return float(f"{number * factor:.15g}")


def _split(given: float | str, option: str, examples: str) -> tuple[float, str | None]:
    if not isinstance(given, str):
        return float(given), None
    text = unicodedata.normalize("NFKC", given.replace("º", "°")).replace("\N{MINUS SIGN}", "-").strip()
    if not (match := _NUMBER_AND_UNIT.fullmatch(text)):
        raise ReadError(f"{option}: {given!r} is not a number with a decimal point and any unit, such as {examples}")
    return float(match[1]), match[2]
