"""Calibration that a user writes with its unit, such as 25C, 0.1pN/nm or 10kHz."""

import re
import unicodedata

from ..protocol.wording import say
from .names import simplified, standard_unit
from .source import ZERO_CELSIUS, ReadError, flag
from .units import conversion_factor, is_unit_of

STAND_IN_TEMPERATURE = 298.0
"""A temperature in K that lets the other options be checked where the real one is missing. No result has it."""
RATE_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
TEMPERATURE_ZEROS = {"k": 0.0, "kelvin": 0.0, "c": ZERO_CELSIUS, "degc": ZERO_CELSIUS, "celsius": ZERO_CELSIUS}
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([^\d.,].*)?")


def kelvin(given: float | str) -> float:
    number, unit = _split(given, "temperature", "298 or 25C")
    if (zero := TEMPERATURE_ZEROS.get(simplified(unit or "K"))) is None:
        raise ReadError(say("`--temperature`: {unit!r} is not known; write 298, 298K or 25C", unit=unit))
    return round(number + zero, 10)


def hertz(given: float | str) -> float:
    number, unit = _split(given, "sample_rate", "10000 or 10kHz")
    if unit == "mHz" or (size := RATE_UNITS.get((unit or "Hz").lower())) is None:
        raise ReadError(say("`--sample-rate`: {unit!r} is not known; use Hz, kHz or MHz", unit=unit))
    return number * size


def stiffness_in(given: float | str, target: str, temperature: float) -> float:
    """The stiffness in `target`, the run's unit of stiffness, which a plain number is in. `temperature` is in K."""
    number, unit = _split(given, "stiffness", "0.1 or 0.1pN/nm")
    if unit is None:
        return number
    factor = None
    if is_unit_of("stiffness", unit) and is_unit_of("stiffness", target):
        factor = conversion_factor("stiffness", standard_unit(unit) or "", target, temperature)
    if factor is None:
        template = "`--stiffness`: {unit!r} cannot become {target}; use a unit such as pN/nm, N/m or kJ/mol/nm^2"
        raise ReadError(say(template, unit=unit, target=target))
    return float(f"{number * factor:.15g}")


def _split(given: float | str, option: str, examples: str) -> tuple[float, str | None]:
    if not isinstance(given, str):
        return float(given), None
    text = unicodedata.normalize("NFKC", given.replace("º", "°")).replace("\N{MINUS SIGN}", "-").strip()
    if not (match := _NUMBER_AND_UNIT.fullmatch(text)):
        cause = f"{given!r} is not a number with a decimal point and any unit, such as {examples}"
        raise ReadError(flag(option) + f": {cause}")
    return float(match[1]), match[2]
