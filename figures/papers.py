"""The papers behind each method. A citation holds only what was confirmed, so some lack a year or a title."""

from ..protocol.folding import known_folding
from ..protocol.result import Result
from .display import display_of
from .view import filled_profiles

# Each paper with the methods that rest on it. docs/bench/reporting.md lists the same papers.
PAPERS = {
    "Jarzynski (1997). Nonequilibrium equality for free energy differences. Phys. Rev. Lett. 78, 2690.": (
        "jarzynski",
        "jarzynski_forward",
        "jarzynski_reverse",
        "cumulant_forward",
        "cumulant_reverse",
    ),
    "Bennett (1976). Efficient estimation of free energy differences from Monte Carlo data. "
    "J. Comput. Phys. 22, 245.": ("bar",),
    "Crooks (2000). Path-ensemble averages in systems driven far from equilibrium. Phys. Rev. E 61, 2361.": ("bar",),
    "Junier and others (2009).": ("pulls_that_did_not_cross",),
    "Marko and Siggia (1995). Stretching DNA. Macromolecules 28, 8759.": ("folding_free_energy", "handles_subtracted"),
    "Bell (1978). Models for the specific adhesion of cells to cells. Science 200, 618.": (
        "rates_from_pulls",
        "rates_from_hopping",
    ),
    "Dudko, Hummer and Szabo (2008). Theory, analysis, and interpretation of single-molecule force spectroscopy "
    "experiments. PNAS 105, 15755.": ("rates_from_pulls",),
    "Dudko, Hummer and Szabo (2006). Intrinsic rates and activation free energies from single-molecule pulling "
    "experiments. Phys. Rev. Lett. 96, 108101.": ("barrier_from_the_rates",),
    "Rabiner (1989). A tutorial on hidden Markov models and selected applications in speech recognition. "
    "Proc. IEEE 77, 257.": ("hopping_states",),
    "Minh and Adib (2008). Optimized free energies from bidirectional single-molecule force spectroscopy. "
    "Phys. Rev. Lett. 100, 180602.": ("minh_adib",),
    "Hummer and Szabo (2001). Free energy reconstruction from nonequilibrium single-molecule pulling experiments. "
    "PNAS 98, 3658.": ("hummer_szabo",),
    "Hummer and Szabo (2010). Free energy profiles from single-molecule pulling experiments. PNAS 107, 21441.": (
        "quasi_harmonic",
        "stiff_spring",
        "lucy_richardson",
        "molecule",
    ),
    "La Porta, Denesyuk and de Messieres. Optimal reconstruction of the folding landscape using "
    "differential energy surface analysis. arXiv:1207.6431.": ("desa",),
    "Kumar, Rosenberg, Bouzida, Swendsen and Kollman (1992). The weighted histogram analysis method for "
    "free-energy calculations on biomolecules. I. The method. J. Comput. Chem. 13, 1011.": ("wham",),
    "Hwang (2007). Calculation of conformation-dependent biomolecular forces. doi:10.1063/1.2784557.": ("fluctuation",),
    "Adib. Free energy surfaces from nonequilibrium processes without work measurement.": ("clamp_release",),
}


def papers_for(result: Result) -> dict[str, list[str]]:
    """Each paper whose method gave a number in this result, with the keys of those methods."""
    used = _methods_used(result)
    papers = {}
    for paper, methods in PAPERS.items():
        if used_methods := [method for method in methods if method in used]:
            papers[paper] = used_methods
    folding = result.folding
    if folding and folding.chain and folding.chain.source and "folding_free_energy" in used:
        papers[f"{folding.chain.source}."] = ["values_of_the_chain"]
    return papers


def _methods_used(result: Result) -> set[str]:
    differences = {name for name, estimate in result.delta_f.items() if estimate.value is not None}
    folding = {"folding_free_energy"} if "delta_g0" in known_folding(result.folding) else set()
    return {*filled_profiles(result), *differences, *folding, *display_of(result).methods()}
