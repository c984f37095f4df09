"""A result's sentences as one reader needs them: in the chosen unit of energy, with settings spelt as they are set."""

import re
from collections.abc import Callable
from typing import TypeVar

from pydantic import BaseModel

from ..protocol.chains import ChainSetting
from ..protocol.findings import Finding
from ..protocol.protocols import Settings
from ..protocol.result import Result
from .view import View

Spelling = Callable[[str], str]
"""How a setting's key, such as `force_scale`, is written for a reader."""

Part = TypeVar("Part", bound=BaseModel)

_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# One energy, or several that share a unit, as in "3 and 5 kT". A force in kT/deg is none.
_ENERGIES = re.compile(rf"(?<![\w.]){_NUMBER}(?: (?:and|or|to|±) {_NUMBER})* kT\b(?!/)")
_KEYS = [key for key in (*Settings.model_fields, *ChainSetting.model_fields, "sample_rate") if "_" in key]
_KEY = re.compile(rf"(?<![\w-])(?:{'|'.join(_KEYS)})\b(?!=|\.\w)")
_OPTION_EXAMPLES = {"chain": "--chain ssDNA,bases=44"}


def as_label(key: str) -> str:
    """As on the dashboard."""
    return key.replace("_", " ")


def as_option(key: str) -> str:
    """As on the command line, where the parts of a chain keep their keys."""
    return key if key in ChainSetting.model_fields else f"--{key.replace('_', '-')}"


def reworded(result: Result, view: View, spelling: Spelling = str) -> Result:
    """Only sentences change. The numbers of the document stay in kT."""
    scale, unit = view.energy(result)

    def reword(text: str) -> str:
        text = _KEY.sub(lambda key: spelling(key[0]), text)
        return text if unit == "kT" else _ENERGIES.sub(lambda found: _converted(found[0], scale, unit), text)

    def with_text(part: Part, field: str = "message") -> Part:
        text = getattr(part, field)
        return part.model_copy(update={field: reword(text)}) if text else part

    changes = {
        "findings": [with_text(finding) for finding in result.findings],
        "advice": [with_text(advice) for advice in result.advice],
        "checks": [with_text(check) for check in result.checks],
        "recommended": with_text(result.recommended, "reason"),
        "landscape": result.landscape and with_text(result.landscape, "withheld"),
    }
    return result.model_copy(update=changes)


def options_for(finding: Finding) -> list[str]:
    """The command-line options that answer a finding, with their values where it knows them."""
    ready = [
        as_option(key) if value is True else f"{as_option(key)} {value}"
        for key, value in (finding.settings or {}).items()
    ]
    return ready + [_OPTION_EXAMPLES.get(key, as_option(key)) for key in finding.asks_for]


def _converted(energies: str, scale: float, unit: str) -> str:
    def number(found: re.Match[str]) -> str:
        value, sign = scale * float(found[0].replace(",", "")), "+" if found[0].startswith("+") else ""
        return f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.{3 if abs(value) >= 10 else 2}g}"

    return f"{re.sub(_NUMBER, number, energies.removesuffix(' kT'))} {unit}"
