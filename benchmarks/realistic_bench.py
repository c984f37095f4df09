"""Does a sound run on a real bench get the right number? Pulls from a simulator that shares no code with the project.

python benchmarks/realistic_bench.py [drift] [miscal] [zipper] [--runs N] [--first-seed 0] [--jobs 1] [--cache FOLDER]

drift   200 hairpins with everyday flaws, at one speed or three, each beside the same seed with no drift. The trap
        drifts in a straight line, and at odd seeds also wanders over 4 nm, by a random walk and smoothly in turn.
miscal  100 hairpins whose calibration is 5 to 10% off: the share that fail the check `calibration`, or hold the truth
        in the total interval.
zipper  100 designed hairpins that open a base pair at a time, and so fray, with `calibration_error` 0: the share of
        total intervals that hold.

The simulator is not distributed with Workscape. It is `bench.py`, beside the folder that WORKSCAPE_TEST_DATA names.
"""

import argparse
import hashlib
import pickle
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from trust import TOLERANCE, print_runs, print_table, share

from workscape.protocol.result import Result

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import bench

_WANDER = 4.0  # nm, from the lowest to the highest
_DRIFTS = ("straight", "random walk", "straight", "smooth wander")  # by seed, in turn
_TRUTH_NOT_KEPT = ("bead", "free", "state")  # large, and no figure here needs them


class Miss(NamedTuple):
    """An estimate and the ends of its interval, each less the truth."""

    error: float
    low: float
    high: float

    @property
    def holds(self) -> bool:
        return self.low <= 0 <= self.high

    def __str__(self) -> str:
        return f"{self.error:+.2f} ({self.low:+.2f} to {self.high:+.2f})"


@dataclass(frozen=True)
class Outcome:
    """One analysed run. `total` is the `leading` number with its total interval; `converged_errors` are in kT."""

    seed: int
    several_speeds: bool
    verdict: str
    molecules: int = 0
    delta_g0: Miss | None = None
    leading: str | None = None
    total: Miss | None = None
    converged_errors: dict[str, float] = field(default_factory=dict)
    failed_checks: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.verdict == "converged"

    @property
    def wrong(self) -> dict[str, float]:
        return {name: error for name, error in self.converged_errors.items() if not abs(error) <= TOLERANCE}

    @property
    def total_holds(self) -> bool:
        return self.total is not None and self.total.holds

    def __str__(self) -> str:
        words = [self.verdict, "three speeds" if self.several_speeds else "one speed", f"delta_g0 {self.delta_g0}"]
        words += [f"total of {self.leading} {self.total}"] * (self.total is not None)
        words += [f"{self.molecules} molecules"] * (self.molecules > 1)
        words += [f"converged {name} {error:+.2f}" for name, error in self.wrong.items()]
        return f"{self.seed}: {', '.join(words)} {' '.join(f'[{name}]' for name in self.failed_checks)}".rstrip()


def simulated(cache: Path | None, kind: str, seed: int, **options: Any) -> bench.Case:
    """The bench's run. A cached one is named after the bench's source too, so that a changed bench is run afresh."""
    if cache is None:
        return bench.case(kind, seed, **options)
    key = hashlib.sha256(bench.SOURCE.read_bytes() + repr(sorted(options.items())).encode()).hexdigest()[:12]
    path = cache / f"{kind}-{seed}-{key}.pickle"
    if not path.exists():
        table, start, exact = bench.case(kind, seed, **options)
        exact = {name: value for name, value in exact.items() if name not in _TRUTH_NOT_KEPT}
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps((table, start, exact)))
        unfinished.replace(path)
    return bench.Case(*pickle.loads(path.read_bytes()))


def judged(seed: int, case: bench.Case, **settings: Any) -> Outcome:
    """The run's outcome. A crash is a verdict, so that one run does not end the study."""
    exact = case.exact
    several_speeds = len(exact["p"]["speeds"]) > 1
    try:
        result = case.analysed(**settings)
    except Exception:
        traceback.print_exc()
        return Outcome(seed, several_speeds, "crashed")
    delta_g0, errors = None, {}
    if estimate := result.folding and result.folding.delta_g0:
        delta_g0 = _miss(exact["delta_g0"], estimate.value, estimate.low, estimate.high)
        if delta_g0 and estimate.verdict == "converged":
            errors["delta_g0"] = delta_g0.error
    landscape = result.landscape
    if landscape and landscape.verdict == "converged" and landscape.barrier_height.value is not None:
        errors["barrier"] = landscape.barrier_height.value - exact["barrier"]
    leading = dict(result.leading or ())
    ends = leading.get("total_low"), leading.get("total_high")
    total = _miss(_truth_of_leading(result, exact), leading.get("value"), *ends)
    failed = tuple(check.name for check in result.checks if check.state == "failed")
    molecules = len(result.molecules)
    return Outcome(
        seed, several_speeds, result.verdict, molecules, delta_g0, leading.get("name"), total, errors, failed
    )


def _miss(truth: float | None, value: float | None, low: float | None, high: float | None) -> Miss | None:
    if truth is None or value is None or low is None or high is None:
        return None
    return Miss(value - truth, low - truth, high - truth)


def _truth_of_leading(result: Result, exact: dict[str, Any]) -> float | None:
    """The exact value of the number that leads, or None if none leads or the bench does not know it."""
    part, _, name = result.leading.name.partition(".") if result.leading else ("", "", "")
    if part == "delta_f":
        low, high = np.interp(result.pulling.range, exact["z"], exact["along_trap"])
        return high - low
    return exact.get(name) if part == "folding" else None


def drift_of(seed: int) -> str:
    return _DRIFTS[seed % len(_DRIFTS)]


def run_drift(seed: int, cache: Path | None = None) -> tuple[Outcome, Outcome]:
    """The outcomes with drift, and with it switched off."""
    drifting = simulated(cache, "hairpin", seed, bench="good")
    if drift_of(seed) != "straight":
        drifting = drifting.with_wander(_WANDER, seed, smooth=drift_of(seed) == "smooth wander")
    still = simulated(cache, "hairpin", seed, bench="good", trap_drift=0, force_drift=0)
    return judged(seed, drifting), judged(seed, still)


def run_miscal(seed: int, cache: Path | None = None) -> Outcome:
    return judged(seed, simulated(cache, "hairpin", seed, bench="miscal"))


def run_zipper(seed: int, cache: Path | None = None) -> Outcome:
    return judged(seed, simulated(cache, "zipper", seed, bench="steady", designed=True), calibration_error=0)


def _share_of(outcomes: list[Outcome], counts: Callable[[Outcome], bool]) -> str:
    return share(sum(map(counts, outcomes)), len(outcomes))


def _drift_row(label: str, group: list[Outcome], converge_when_still: set[int]) -> list[str]:
    given = [each for each in group if each.delta_g0]
    converged, when_still = (
        sum(each.converged for each in group),
        sum(each.seed in converge_when_still for each in group),
    )
    return [
        label,
        share(converged, len(group)),
        f"{converged / when_still:.1%} of {when_still}" if when_still else "none",
        _share_of(given, lambda each: each.delta_g0.holds),
        _share_of([each for each in given if each.converged], lambda each: each.delta_g0.holds),
        _share_of(group, lambda each: each.molecules > 1),
        share(sum(len(each.wrong) for each in group), sum(len(each.converged_errors) for each in group)),
    ]


def _misleads(outcome: Outcome) -> bool:
    misses = outcome.delta_g0 is not None and not outcome.delta_g0.holds
    return misses or bool(outcome.wrong) or outcome.molecules > 1 or outcome.verdict == "crashed"


def report_drift(pairs: list[tuple[Outcome, Outcome]]) -> None:
    drifting, still = (list(outcomes) for outcomes in zip(*pairs, strict=True))
    groups = {drift: [each for each in drifting if drift_of(each.seed) == drift] for drift in _DRIFTS}
    groups["one speed"] = [each for each in drifting if not each.several_speeds]
    groups["three speeds"] = [each for each in drifting if each.several_speeds]
    groups |= {"all with drift": drifting, "drift switched off": still}
    converge_when_still = {each.seed for each in still if each.converged}
    header = ["Runs", "Converged", "Against no drift", "Intervals of `delta_g0` that hold", "Those of converged runs"]
    print_table(
        [*header, "Split into molecules", "Converged numbers off by over 1 kT"],
        (_drift_row(label, group, converge_when_still) for label, group in groups.items()),
    )
    lost = [each for each in drifting if each.seed in converge_when_still and not each.converged]
    for title, outcomes in (("Misses, splits and crashes", filter(_misleads, drifting)), ("Lost to drift", lost)):
        print_runs(title, (f"{each} ({drift_of(each.seed)})" for each in outcomes))
    print_runs("Misses, splits and crashes with the drift switched off", filter(_misleads, still))


def report_miscal(outcomes: list[Outcome]) -> None:
    def caught(outcome: Outcome) -> bool:
        return "calibration" in outcome.failed_checks

    counts = {
        "Fail the check `calibration`": caught,
        "Hold the truth in the total interval": lambda each: each.total_holds,
        "Do either": lambda each: caught(each) or each.total_holds,
        "Do neither, and give no total interval": lambda each: not caught(each) and each.total is None,
    }
    print_table(["Runs that", "Share"], ([label, _share_of(outcomes, count)] for label, count in counts.items()))
    print_runs("Neither", (each for each in outcomes if not caught(each) and not each.total_holds))


def report_zipper(outcomes: list[Outcome]) -> None:
    rows = []
    for label, group in {"converged": [each for each in outcomes if each.converged], "all": outcomes}.items():
        given = [each for each in group if each.total and each.leading == "folding.delta_g0"]
        half_widths = [(each.total.high - each.total.low) / 2 for each in given]
        rows.append(
            [
                label,
                share(len(given), len(group)),
                _share_of(given, lambda each: each.total_holds),
                _share_of(given, lambda each: each.delta_g0.holds),
                f"{np.median(half_widths):.2f} kT" if given else "none",
            ]
        )
    header = ["Runs", "`delta_g0` leads, with a total interval", "Total intervals that hold", "Statistical ones"]
    print_table([*header, "Median total half-width"], rows)
    print_runs("The rest", (each for each in outcomes if not (each.total_holds and each.leading == "folding.delta_g0")))


PARTS = {
    "drift": (200, run_drift, report_drift),
    "miscal": (100, run_miscal, report_miscal),
    "zipper": (100, run_zipper, report_zipper),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="drift, miscal or zipper; all by default")
    parser.add_argument("--runs", type=int, help="in each part")
    parser.add_argument("--first-seed", type=int, default=0, help="the runs take the seeds from this one on")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keeps the simulated runs, as pickles, for reuse")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if options.first_seed < 0 or options.jobs < 1 or (options.runs is not None and options.runs < 1):
        parser.error("--runs and --jobs must be 1 or more, and --first-seed 0 or more")
    if not bench.SOURCE.is_file():
        parser.error(bench.ABSENT)
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.jobs) as pool:
        for part in options.parts or PARTS:
            runs, run, report = PARTS[part]
            seeds = range(options.first_seed, options.first_seed + (options.runs or runs))
            outcomes = list(pool.map(partial(run, cache=options.cache), seeds))
            print(f"\n## {part}: seeds {seeds[0]} to {seeds[-1]}")
            report(outcomes)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
