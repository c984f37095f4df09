"""How often the clamp-and-release band holds the truth, how good the advice is, and how often a sound run alarms.

python benchmarks/calibration_clamp.py [--experiments 200] [--releases 100 4000]
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from workscape.simulators.clamp_release import ClampReleaseModel
from workscape.soak.validation.clamp_release import barrier
from workscape.soak.validation.comparison import analyse

COLUMNS = (
    "Releases a clamp",
    "Band holds the truth",
    "Mean rms error (kT)",
    "Within 0.35 kT rms",
    "Barrier (kT)",
    "Error findings",
    "Converged",
    "Converged, off by over 1 kT",
    "Releases a clamp advised (10%, 50%, 90%)",
)


def study(releases: int, experiments: int) -> list[str]:
    """One row of the table."""
    model = ClampReleaseModel(releases=releases)
    held, errors, barriers, advised = [], [], [], []
    alarms = converged = wrong = 0
    for seed in range(experiments):
        result = analyse(model, seed)
        profile = result.profiles["clamp_release"]
        x, energy, low, high = np.array([profile.x, profile.energy, profile.low, profile.high], dtype=float)
        truth = model.energy(x) - model.energy(np.array(profile.reference))
        held.extend(((low <= truth) & (truth <= high))[np.isfinite(low) & (x != profile.reference)])
        errors.append(np.nanstd(energy - truth))
        barriers.append(barrier(profile))
        advised += [
            releases + (advice.count or 0) / len(x) for advice in result.advice if advice.code == "more_releases"
        ]
        alarms += any(finding.severity == "error" for finding in result.findings)
        converged += result.verdict == "converged"
        wrong += result.verdict == "converged" and np.abs(energy - truth).max() > 1
    return [
        f"{releases:,}",
        f"{np.mean(held):.1%}",
        f"{np.mean(errors):.2f}",
        f"{np.mean(np.array(errors) <= 0.35):.0%}",
        f"{np.nanmean(barriers):.2f} ± {np.nanstd(barriers):.2f}",
        str(alarms),
        str(converged),
        str(wrong),
        " / ".join(f"{count:,.0f}" for count in np.percentile(advised, [10, 50, 90])) if advised else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=200)
    parser.add_argument("--releases", type=int, nargs="+", default=[100, 4000])
    options = parser.parse_args()
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    for releases in options.releases:
        print("| " + " | ".join(study(releases, options.experiments)) + " |", flush=True)


if __name__ == "__main__":
    main()
