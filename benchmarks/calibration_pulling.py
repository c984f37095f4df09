"""Are the intervals, verdicts and advice of pulling runs honest? Simulated experiments through the real analysis.

python benchmarks/calibration_pulling.py [coverage] [sweep] [advice] [--experiments 200] [--seed 0]
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.signal import lfilter

from workscape.analysis import Analysis
from workscape.protocol.result import Result
from workscape.simulators.model import KT
from workscape.simulators.pulling import PullingModel
from workscape.simulators.rna_hairpin import RnaHairpin
from workscape.simulators.two_wells import DoubleWell

TARGET = 0.5  # kT, the default target_precision
SIZES = (5, 10, 20, 50, 100, 200, 500)  # pulls in each direction


@dataclass(frozen=True, kw_only=True)
class DraggedBead(PullingModel):
    """A bead on a spring, dragged through water. Its work is Gaussian, with a mean `dissipation` (kT)."""

    name = "dragged-bead"

    pulls: int = 500
    stiffness: float = KT
    sample_rate: float = 400.0
    dissipation: float = 1.0

    @property
    def trap_range(self) -> tuple[float, float]:
        return 0.0, float(np.sqrt(self.dissipation * 40 / (1 - 1 / 20)))

    @property
    def extension_range(self) -> tuple[float, float]:
        return -8.0, self.trap_range[1] / 2 + 8

    @property
    def duration(self) -> float:
        return 1.0

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return extension**2 / 2

    def extensions(self, trap: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        memory = np.exp(-20 / self.sample_rate)  # it relaxes in a twentieth of a pull
        drive = (1 - memory) * (trap[1:] + trap[:-1]) / 4 + rng.standard_normal(len(trap) - 1) * np.sqrt(
            (1 - memory**2) / 2
        )
        first = trap[0] / 2 + rng.normal() / np.sqrt(2)
        return np.append(first, lfilter([1.0], [1.0, -memory], drive, zi=[memory * first])[0])


def sweep_models() -> list[PullingModel]:
    """Gaussian work, and the skewed work of a molecule that rips late, each from about 0.5 to 30 kT."""
    beads = [DraggedBead(dissipation=dissipation) for dissipation in (0.5, 1, 1.8, 4, 8, 15, 30)]
    wells = DoubleWell(stiffness=10 * KT, sample_rate=1500.0, pulls=500)
    return beads + [replace(wells, diffusion=diffusion) for diffusion in (7000, 1800, 400, 60, 6, 0.4)]


def growing(model: PullingModel, seed: int, sizes: Iterable[int]) -> Iterator[tuple[int, Result]]:
    """One experiment's result after each of `sizes` pulls in each direction."""
    analysis, pulls, done = Analysis(model.start()), model.blocks(seed), 0
    for size in sizes:
        for pull in islice(pulls, (size - done) * (2 if model.directions == "both" else 1)):
            analysis.update(pull)
        done = size
        yield size, analysis.result()


def truth(result: Result) -> float:
    assert result.exact and result.exact.delta_f is not None
    return result.exact.delta_f


def band_holds(result: Result, name: str, model: PullingModel) -> float:
    """The share of a profile's core, apart from its reference, where the band holds the exact curve."""
    profile = result.profiles[name]
    assert profile.core and profile.reference is not None
    exact = model.energy if profile.coordinate == "extension" else model.trap_energy
    x, low, high = np.array([profile.x, profile.low, profile.high], dtype=float)
    judged = (x >= profile.core[0]) & (x <= profile.core[1]) & (high > low)
    true = exact(x[judged]) - exact(np.array([profile.reference]))
    return float(np.mean((low[judged] <= true) & (true <= high[judged])))


def coverage(experiments: int, seed: int) -> None:
    print("\n| Model | Pulls each way | Bennett | Hummer-Szabo | Minh-Adib | Jarzynski |\n|---|---|---|---|---|---|")
    models = {
        "`rna-hairpin`, 10 pN/s": RnaHairpin(sample_rate=2000.0),
        "`rna-hairpin`, 50 pN/s": RnaHairpin(loading_rate=50.0),
        "dragged bead, 1.8 kT": DraggedBead(dissipation=1.8),
    }
    for label, model in models.items():
        held: dict[int, list[list[float]]] = {10: [], 100: []}
        for experiment in range(experiments):
            for size, result in growing(model, seed + experiment, held):
                bar, one_way = (result.delta_f[name] for name in ("bar", "jarzynski_forward"))
                holds = [float((e.low or np.inf) <= truth(result) <= (e.high or -np.inf)) for e in (bar, one_way)]
                bands = [band_holds(result, name, model) for name in ("hummer_szabo", "minh_adib")]
                held[size].append([holds[0], *bands, holds[1]])
        for size, rows in held.items():
            print(
                f"| {label} | {size} | " + " | ".join(f"{share:.1%}" for share in np.mean(rows, axis=0)) + " |",
                flush=True,
            )


def sweep(experiments: int, seed: int) -> None:
    total: Counter[str] = Counter()
    alarms: Counter[str] = Counter()
    print(
        "\n| Model | Directions | Dissipation (kT) | Converged estimates | Off by over 1 kT | Converged at 200 pulls |"
    )
    print("|---|---|---|---|---|---|")
    for model in (replace(m, directions=way) for m in sweep_models() for way in ("both", "forward")):
        runs = [dict(growing(model, seed + experiment, SIZES)) for experiment in range(experiments)]
        dissipation = np.mean([run[500].pulling.forward.mean - truth(run[500]) for run in runs])
        results = [result for run in runs for result in run.values()]
        errors = [abs(e.value - truth(r)) for r in results for e in r.delta_f.values() if e.verdict == "converged"]
        wrong, converged = (
            sum(error > 2 * TARGET for error in errors),
            sum(run[200].verdict == "converged" for run in runs),
        )
        total.update(estimates=len(errors), wrong=wrong)
        if dissipation < 2:
            total.update(sound=len(results), alarmed=sum(result.verdict == "unreliable" for result in results))
            alarms.update(f.code for r in results for f in r.findings if f.severity != "info")
            if model.directions == "both":
                total.update(easy=len(runs), converged=converged)
        cells = (model.name, model.directions, f"{dissipation:.1f}", len(errors), wrong, f"{converged} of {len(runs)}")
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print(f"\nConverged estimates off by more than twice the target: {total['wrong']} of {total['estimates']}")
    print(f"Runs under 2 kT with 200 pulls each way that converge: {total['converged']} of {total['easy']}")
    print(f"Results under 2 kT with an error-level finding: {total['alarmed']} of {total['sound']}")
    print(f"Warnings and errors among those: {dict(alarms)}")


def advice(experiments: int, seed: int) -> None:
    """The total that is predicted after 10 pulls a direction, against where that same run first converges."""
    print("\n| Model | Predictions | Within a factor of two | Median pulls needed |\n|---|---|---|---|")
    wells = DoubleWell(stiffness=10 * KT, sample_rate=1500.0, pulls=2000)
    models = {
        "dragged bead, 1 kT": DraggedBead(dissipation=1, pulls=2000),
        "dragged bead, 2 kT": DraggedBead(dissipation=2, pulls=2000),
        "dragged bead, 4 kT": DraggedBead(dissipation=4, pulls=2000),
        "dragged bead, 0.5 kT, forward": DraggedBead(dissipation=0.5, pulls=2000, directions="forward"),
        "`double-well`, 1.5 kT": replace(wells, diffusion=1800),
        "`double-well`, 4 kT": replace(wells, diffusion=400),
        "`rna-hairpin`, 50 pN/s": RnaHairpin(loading_rate=50.0, pulls=2000),
    }
    everything: list[bool] = []
    for label, model in models.items():
        ratios, needs = [], []
        for experiment in range(experiments):
            results = growing(model, seed + experiment, sorted({round(10 * 1.2**step) for step in range(29)}))
            _, early = next(results)
            if early.verdict == "converged":
                continue
            more = next((hint.count for hint in early.advice if hint.code == "more_pulls"), None)
            last = next((result for _, result in results if result.verdict == "converged"), None)
            needs.append(last.pulls.forward + last.pulls.reverse if last else np.inf)
            ratios.append((early.pulls.forward + early.pulls.reverse + (more or np.nan)) / needs[-1])
        within = [0.5 <= ratio <= 2 for ratio in ratios]
        everything += within
        print(f"| {label} | {len(within)} | {np.mean(within):.0%} | {np.median(needs):.0f} |", flush=True)
    print(f"\nWithin a factor of two: {sum(everything)} of {len(everything)}")


if __name__ == "__main__":
    studies = {"coverage": (coverage, 200), "sweep": (sweep, 10), "advice": (advice, 40)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--experiments", type=int, help="for each model; by default 200, 10 and 40")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.studies or studies:
        study, default = studies[name]
        study(arguments.experiments or default, arguments.seed)
