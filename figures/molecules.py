"""The molecules of a run, and the numbers that describe one, in plain words."""

from typing import NamedTuple

from ..protocol.estimate import Estimate
from ..protocol.folding import Folding, MoleculeRow
from ..protocol.result import Result


class Naming(NamedTuple):
    label: str
    unit: str


_NAMINGS = {
    "delta_g0": Naming("Folding free energy at zero force", "kT"),
    "delta_f": Naming("Free-energy difference ΔF", "kT"),
    "coexistence_force": Naming("Coexistence force", "pN"),
    "step": Naming("Step on unfolding", "nm"),
    "rate": Naming("Rate at coexistence", "/s"),
    "x_unfold": Naming("Distance to barrier, unfolding", "nm"),
    "x_fold": Naming("Distance to barrier, folding", "nm"),
    "barrier_height": Naming("Barrier height", "kT"),
    "barrier_distance": Naming("Distance to barrier", "nm"),
}


def naming(name: str) -> Naming:
    """Of a key of `folding`, or of a barrier's."""
    return _NAMINGS.get(name) or Naming(name.replace("_", " ").capitalize(), "")


def known_folding(folding: Folding | None) -> dict[str, Estimate]:
    """In the order of reading, which begins with the folding free energy."""
    given = dict(folding or ())
    return {name: each for name in _NAMINGS if isinstance(each := given.get(name), Estimate) and each.value is not None}


def several_molecules(result: Result) -> list[MoleculeRow]:
    """Empty for a run of one molecule, which needs no list."""
    return result.molecules if len(result.molecules) > 1 else []


def molecule_label(result: Result, row: MoleculeRow) -> str:
    return f"Molecule {row.index}" + (" (described here)" if row.index == result.molecule else "")


def pull_counts(row: MoleculeRow) -> str:
    return f"{row.pulls.forward} forward and {row.pulls.reverse} reverse pulls, {row.pulls.excluded} excluded"
