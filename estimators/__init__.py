"""The physics, on arrays and with no service. Energies are in kT, and stiffness in kT per length squared.

Each accumulator takes data with `update`, takes in another of its kind with `merge`, and answers with `read`.
They give numbers alone; `workscape.analysis.Analysis` adds intervals and verdicts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .releases.clamp_release import ClampAndRelease, ClampProfile
    from .windows.desa import Desa
    from .windows.fluctuation import Fluctuation
    from .windows.histogram import WindowHistogram
    from .windows.table import WindowTable
    from .windows.wham import Wham
    from .work.bennett import Bennett
    from .work.cumulant import Cumulant
    from .work.hummer_szabo import HummerSzabo
    from .work.jarzynski import Jarzynski
    from .work.lucy_richardson import lucy_richardson
    from .work.minh_adib import MinhAdib
    from .work.weierstrass import quasi_harmonic, stiff_spring

__all__ = [
    "Bennett",
    "ClampAndRelease",
    "ClampProfile",
    "Cumulant",
    "Desa",
    "Fluctuation",
    "HummerSzabo",
    "Jarzynski",
    "MinhAdib",
    "Wham",
    "WindowHistogram",
    "WindowTable",
    "lucy_richardson",
    "quasi_harmonic",
    "stiff_spring",
]

_MODULES = {  # each is imported when first used, so that a run loads only its own protocol's
    "Bennett": ".work.bennett",
    "ClampAndRelease": ".releases.clamp_release",
    "ClampProfile": ".releases.clamp_release",
    "Cumulant": ".work.cumulant",
    "Desa": ".windows.desa",
    "Fluctuation": ".windows.fluctuation",
    "HummerSzabo": ".work.hummer_szabo",
    "Jarzynski": ".work.jarzynski",
    "MinhAdib": ".work.minh_adib",
    "Wham": ".windows.wham",
    "WindowHistogram": ".windows.histogram",
    "WindowTable": ".windows.table",
    "lucy_richardson": ".work.lucy_richardson",
    "quasi_harmonic": ".work.weierstrass",
    "stiff_spring": ".work.weierstrass",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
