"""How often the rips of single curves are missed, invented or outside their intervals.

python benchmarks/calibration_rips.py [CURVES]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.ripping import START, Curve, random_curve
from workscape.analysis import Analysis
from workscape.protocol.protocols.pulling import RipRow

FIRST_SEED = 50_000  # clear of the curves that the tests use


def rips_found(seed: int, count: int) -> tuple[Curve, list[RipRow]]:
    curve = random_curve(np.random.default_rng(seed), count)
    along = "extension" if seed % 2 else "trap"
    analysis = Analysis(START)
    analysis.update({along: getattr(curve, along), "force": curve.force})
    analysis.finish()
    return curve, [rip for pull in analysis.result().pulling.table for rip in pull.rips]


def main(curves: int) -> None:
    right, forces, steps = 0, [], []
    for seed in range(FIRST_SEED, FIRST_SEED + curves):
        curve, rips = rips_found(seed, 1 + seed % 5)
        if len(rips) == len(curve.forces):
            right += 1
            forces += [abs(rip.force - true) < rip.force_error for rip, true in zip(rips, curve.forces, strict=True)]
            steps += [rip.step_low < true < rip.step_high for rip, true in zip(rips, curve.steps, strict=True)]
    invented = sum(bool(rips_found(2 * FIRST_SEED + seed, 0)[1]) for seed in range(curves))
    print(f"{right} of {curves} curves with one to five rips got the right number")
    print(f"intervals held {np.mean(forces):.1%} of their {len(forces)} forces and {np.mean(steps):.1%} of the steps")
    print(f"{invented} of {curves} curves with no rip got one")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
