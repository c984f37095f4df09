"""The choices that a reader makes about how a result is shown, and its sentences as that reader needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from ..protocol.fields import offered
from ..protocol.messages import SETTINGS, Start
from ..protocol.result import Result
from ..protocol.units import energy_in_kt
from ..protocol.wording import Term

EnergyUnit = Literal["kT", "kJ/mol", "kcal/mol"]

_METHOD_LABELS = {
    "bar": "Bennett",
    "jarzynski_forward": "Jarzynski, forward",
    "jarzynski_reverse": "Jarzynski, reverse",
    "cumulant_forward": "Cumulant, forward",
    "cumulant_reverse": "Cumulant, reverse",
    "minh_adib": "Minh–Adib",
    "hummer_szabo": "Hummer–Szabo",
    "quasi_harmonic": "Quasi-harmonic",
    "lucy_richardson": "Lucy–Richardson",
    "desa": "DESA",
    "wham": "WHAM",
    "clamp_release": "Clamp and release",
    "boltzmann": "Boltzmann inversion",
    "molecule": "Molecule alone",
    "handles_subtracted": "Handles subtracted",
}
_OPTIONS = offered(Start) | SETTINGS


def method_label(name: str) -> str:
    """A key of `profiles`, `delta_f` or `history` as the literature names it."""
    return _METHOD_LABELS.get(name, name.replace("_", " ").capitalize())


def with_unit(value: float, unit: str = "") -> str:
    """A position or a force, with a true minus sign and a unit that stays on its line."""
    digits = 5 if abs(value) >= 1000 else 4
    return f"{value:z.{digits}g}\N{NO-BREAK SPACE}{unit}".replace("-", "−").strip()


@dataclass(frozen=True)
class View:
    """`tilt` is a force (pN), `profile` a key of `Result.profiles` and `clamp` a position (nm); None chooses.

    `spelling` writes a setting's key, such as `force_scale`, as this reader sets it.
    """

    unit: EnergyUnit = "kT"
    tilt: float | None = None
    profile: str | None = None
    clamp: float | None = None
    spelling: Callable[[str], str] = str

    def __post_init__(self) -> None:
        if self.unit not in get_args(EnergyUnit):
            raise ValueError(f"unknown energy unit {self.unit!r}; use kT, kJ/mol or kcal/mol")

    def energy(self, result: Result) -> tuple[float, str]:
        """What an energy in kT is multiplied by, and the unit that it then has."""
        if result.temperature is None:
            return 1.0, "kT"
        return 1 / energy_in_kt(self.unit, result.temperature), self.unit

    def leading_profile(self, result: Result) -> str | None:
        """The chosen profile, else the recommended one, else any that has something to show."""
        filled = filled_profiles(result)
        by_preference = (self.profile, result.recommended.profile, *filled)
        return next((name for name in by_preference if name in filled), None)


def filled_profiles(result: Result) -> list[str]:
    """The names of the profiles that have at least one known energy."""
    return [name for name, profile in result.profiles.items() if any(g is not None for g in profile.energy)]


def as_label(key: str) -> str:
    """A setting as the dashboard spells it."""
    return key.replace("_", " ")


def as_option(key: str) -> str:
    """A setting as the command line spells it. The parts of a chain keep their keys."""
    return f"--{key.replace('_', '-')}" if key in _OPTIONS else key


def option_example(key: str) -> str:
    """An option, with a value where nobody could guess its form."""
    known = _OPTIONS.get(key)
    return as_option(key) + (f" {known.control.example}" if known and known.kind == "model" else "")


def reworded(result: Result, view: View) -> Result:
    """The result with its sentences in the reader's unit and words. Its numbers stay in kT."""
    scale, unit = view.energy(result)

    def word(term: Term) -> str:
        if term.energy is not None and unit != "kT":
            value, sign = scale * term.energy, "+" if term.text.startswith("+") else ""
            digits = ",.0f" if abs(value) >= 100 else f".{3 if abs(value) >= 10 else 2}g"
            return format(value, sign + digits) + (f" {unit}" if term.text.endswith(" kT") else "")
        return view.spelling(term.setting) if term.setting else term.text

    changes: dict[str, object] = {
        key: [each.saying(each.text.worded(word)) for each in getattr(result, key)]
        for key in ("findings", "advice", "checks")
    }
    for check in result.checks:
        if check.name == "fluctuations" and result.landscape and result.landscape.withheld:
            changes["landscape"] = result.landscape.model_copy(update={"withheld": check.text.worded(word)})
    return result.model_copy(update=changes)
