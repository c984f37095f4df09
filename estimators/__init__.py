"""The physics, on arrays and with no service. Energies are in kT, and stiffness in kT per length squared.

Each accumulator takes data with `update`, takes in another of its kind with `merge`, and answers with `read`.
They give numbers alone; `workscape.analysis.Analysis` adds intervals and verdicts.
"""

from .bennett import Bennett
from .clamp_release import ClampAndRelease, ClampProfile
from .cumulant import Cumulant
from .desa import Desa
from .fluctuation import Fluctuation
from .hummer_szabo import HummerSzabo
from .jarzynski import Jarzynski
from .lucy_richardson import lucy_richardson
from .minh_adib import MinhAdib
from .weierstrass import quasi_harmonic, stiff_spring
from .wham import Wham
from .window_histogram import WindowHistogram
from .window_table import WindowTable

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
