"""Can "converged" be trusted? Pulling runs with the molecule, trap, range, rate and flaw all drawn at random.

python benchmarks/trust.py [flawed] [sound] [clean] [--runs N] [--jobs 1] [--seed 0]
python benchmarks/trust.py --only SEED

flawed  500 runs, each with one flaw or none: the share of converged numbers that are off by over 1 kT.
sound   200 runs with an everyday flaw and enough pulls: the share that converge, with no converged number off.
clean   200 runs with no flaw: the share with an error finding.

Half of the runs come from `dna-hairpin`, and half from the tests' instruments, which share no code with it. The
numbers are each `delta_f` over the result's own range, each profile's rms and worst error over its core, the barrier,
the coexistence force (its error times the true step), and `delta_g0`.

These flaws are left out, because no data could show them:
- A constant offset of the force. So 1/f drift has its mean taken out, and drag comes only with pulls both ways.
- A calibration error under 10%, which a short run's thermal noise cannot tell from none.
- A calibration error in averaged or filtered data, whose noise no longer measures it. Each run has one flaw.
- A second tether that lasts the whole run, or a molecule that always misfolds. Each looks like another molecule.
- A rip that the molecule never makes. Each run is expected to hold five or more crossings each way.
- A wrong temperature, a wrong `chain`, or a wrong scale of the trap's position.
"""

import argparse
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from scipy.special import expit
from trust_draws import EVERYDAY_FLAWS, FLAWS, Draw, choose_flaw, draw, normal_mean
from trust_errors import converged_errors
from trust_recordings import dissipation, record

from workscape.analysis import Analysis
from workscape.protocol.result import Result

PARTS = {"flawed": 500, "sound": 200, "clean": 200}  # a seed's last digit is its part's place here
TOLERANCE = 1.0  # kT
_HALF_WIDTH = 0.3  # kT that a sound run is sized for. The target is 0.5, and a flaw may cost some pulls
_FEWEST_PULLS = 30  # each way, in a sound run
_TOO_FAST = 5.0  # kT lost in a pull: from here on, a short run's works may truly fail to overlap


@dataclass(frozen=True)
class Outcome:
    """`errors` are those of the converged numbers, in kT. `seconds` is processor time."""

    seed: int
    drawn: Draw
    verdict: str
    errors: dict[str, float] = field(default_factory=dict)
    error_findings: tuple[str, ...] = ()
    failed_checks: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def misses(self) -> dict[str, float]:
        return {name: error for name, error in self.errors.items() if not abs(error) <= TOLERANCE}

    @property
    def converged_rightly(self) -> bool:
        return self.verdict == "converged" and not self.misses

    def __str__(self) -> str:
        drawn = self.drawn
        misses = ", ".join(f"{name} {error:+.2f}" for name, error in self.misses.items())
        ways = "both ways" if drawn.both_ways else "forward"
        return (
            f"{self.seed}: {drawn.flaw} {drawn.size:g}, {drawn.source}, {drawn.states} states, {drawn.span}, "
            f"{drawn.pulls} {ways}: {' '.join((self.verdict, *self.error_findings, *self.failed_checks, misses))}"
        ).rstrip()


def seeds(part: str, runs: int, seed: int = 0) -> list[int]:
    return [10 * (100_000 * seed + run) + list(PARTS).index(part) for run in range(runs)]


def experiment(seed: int) -> Draw:
    rng, part = np.random.default_rng([seed, 0xD]), list(PARTS)[seed % 10]
    if part != "sound":
        return draw(rng, *choose_flaw(rng, FLAWS)) if part == "flawed" else draw(rng, "none", 1.0)
    flaw, size = choose_flaw(rng, EVERYDAY_FLAWS)
    while True:
        drawn = draw(rng, flaw, size, well_run=True)
        if replace(drawn, pulls=_FEWEST_PULLS).is_affordable():
            drawn = replace(drawn, pulls=max(drawn.pulls, enough_pulls(dissipation(drawn, seed + 5))))
            if drawn.is_affordable():
                return drawn


def enough_pulls(lost: float) -> int:
    """Each way, for Bennett's estimate on normal works that lose `lost` kT on average (Shirts and others 2003).

    variance = (1 / <1 / (2 + 2 cosh w)> - 4) / 2 n, where w is normal, with the mean `lost` and twice that variance.
    """
    overlap = max(normal_mean(lambda work: expit(work) * expit(-work), lost), 1e-9)
    return max(_FEWEST_PULLS, int(np.ceil((1 / overlap - 4) / 2 * (1.96 / _HALF_WIDTH) ** 2)))


def analysed(seed: int) -> tuple[Outcome, Result]:
    began, drawn = time.process_time(), experiment(seed)
    recording = record(drawn, seed)
    analysis = Analysis(recording.start)
    analysis.update(recording.table)
    analysis.finish()
    result = analysis.result()
    errors = converged_errors(result, recording, drawn)
    findings = tuple(sorted({finding.code for finding in result.findings if finding.severity == "error"}))
    checks = tuple(f"[{check.name}]" for check in result.checks if check.state == "failed")
    return Outcome(seed, drawn, result.verdict, errors, findings, checks, time.process_time() - began), result


def outcome(seed: int) -> Outcome:
    """A crash is reported as an error finding, so that one run does not end the study."""
    try:
        return analysed(seed)[0]
    except Exception:
        traceback.print_exc()
        return Outcome(seed, experiment(seed), "crashed", error_findings=("crash",))


def share(count: int, total: int) -> str:
    return f"{count} of {total} ({count / total:.1%})" if total else "none"


def grouped(outcomes: list[Outcome], key: Callable[[Draw], str]) -> dict[str, list[Outcome]]:
    groups = defaultdict(list)
    for each in outcomes:
        groups[key(each.drawn)].append(each)
    return dict(sorted(groups.items())) | {"all": outcomes}


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(row)} |")


def print_runs(title: str, outcomes: Iterable[Outcome]) -> None:
    print(f"\n{title}:", *(list(outcomes) or ["none"]), sep="\n  ")


def report_flawed(outcomes: list[Outcome]) -> None:
    rows = []
    for flaw, group in grouped(outcomes, lambda drawn: drawn.flaw).items():
        converged = share(sum(each.verdict == "converged" for each in group), len(group))
        numbers = share(sum(len(each.misses) for each in group), sum(len(each.errors) for each in group))
        rows.append([flaw, converged, numbers, str(sum(bool(each.misses) for each in group))])
    print_table(["Flaw", "Runs converged", "Converged numbers off by over 1 kT", "Runs with one"], rows)
    numbers = Counter(name.partition(":")[0] for each in outcomes for name in each.errors)
    misses = Counter(name.partition(":")[0] for each in outcomes for name in each.misses)
    print_table(
        ["Number", "Off by over 1 kT"], ([kind, share(misses[kind], numbers[kind])] for kind in sorted(numbers))
    )
    print_runs("Misses and crashes", (each for each in outcomes if each.misses or each.verdict == "crashed"))


def report_sound(outcomes: list[Outcome]) -> None:
    groups = grouped(outcomes, lambda drawn: drawn.flaw).items()
    rows = ([flaw, share(sum(each.converged_rightly for each in group), len(group))] for flaw, group in groups)
    print_table(["Flaw", "Converged rightly"], rows)
    print_runs("The rest", (each for each in outcomes if not each.converged_rightly))


def report_clean(outcomes: list[Outcome]) -> None:
    """A flawless instrument may still pull too fast. The simulator, not the analysis, says how much work is lost."""
    slow = [each for each in outcomes if dissipation(each.drawn, each.seed + 5) < _TOO_FAST]
    groups = {
        f"under {_TOO_FAST:g} kT": slow,
        f"{_TOO_FAST:g} kT or more": [each for each in outcomes if each not in slow],
        "all": outcomes,
    }
    rows = (
        [lost, share(sum(bool(each.error_findings) for each in group), len(group))] for lost, group in groups.items()
    )
    print_table(["Work lost in a pull", "With an error finding"], rows)
    print_runs("Error findings and misses", (each for each in outcomes if each.error_findings or each.misses))


def explain(seed: int) -> None:
    judged, result = analysed(seed)
    print(judged, *(f"{name} = {value}" for name, value in asdict(judged.drawn).items()), sep="\n  ")
    print(f"Pulls {result.pulls}, molecule {result.molecule}, range {result.pulling and result.pulling.range}")
    print("Errors of converged numbers", *(f"{name} {error:+.2f}" for name, error in judged.errors.items()), sep="\n  ")
    print("Checks", *(f"{check.name} {check.state}: {check.message}" for check in result.checks), sep="\n  ")
    print("Findings", *(f"{each.severity} {each.code}: {each.message}" for each in result.findings), sep="\n  ")
    print("Advice", *(f"{advice.code}: {advice.message}" for advice in result.advice), sep="\n  ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="flawed, sound or clean; all by default")
    parser.add_argument("--runs", type=int, help="in each part")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other runs")
    parser.add_argument(
        "--only", type=int, metavar="SEED", help="print one listed run's parameters, checks and findings"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if options.only is not None:
        if options.only < 0 or options.only % 10 >= len(PARTS):
            parser.error("--only takes a seed that a report has listed; those end in 0, 1 or 2")
        return explain(options.only)
    reports = {"flawed": report_flawed, "sound": report_sound, "clean": report_clean}
    with ProcessPoolExecutor(options.jobs) as pool:
        for part in options.parts or PARTS:
            outcomes = list(pool.map(outcome, seeds(part, options.runs or PARTS[part], options.seed)))
            print(f"\n## {part}: {len(outcomes)} runs, {np.mean([each.seconds for each in outcomes]):.2f} s each")
            reports[part](outcomes)


if __name__ == "__main__":
    main()
