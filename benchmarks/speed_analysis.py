"""The speed of the analysis alone. Each benchmark yields rows of: work, measured, target, whether it is met."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from support.pulls import joined
from workscape.analysis import Analysis
from workscape.estimators import Bennett
from workscape.protocol.codec import decode, encode
from workscape.protocol.messages import Samples
from workscape.readers import read
from workscape.simulators import MODELS

Row = tuple[str, str, str, bool]
RATE = 78_125  # Hz
MESSAGE = 2048  # samples
DATA = Path(os.environ.get("WORKSCAPE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def median_times(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """Seconds for each, taking turns so that all see the same machine."""
    times = np.empty((repeats, len(works)))
    for repeat, which in np.ndindex(times.shape):
        began = time.perf_counter()
        works[which]()
        times[repeat, which] = time.perf_counter() - began
    return np.median(times, axis=0).tolist()


def throughput() -> Iterator[Row]:
    models = {
        "pulls of 1.5 s": (MODELS["rna-hairpin"](pulls=20, sample_rate=RATE), 1 / 2),
        "windows of 1 s": (MODELS["gaussian-barrier"](samples=RATE), 1 / 3),
        "a sweep, in windows of 0.13 s": (MODELS["desa-i"](sweeps=10), 1 / 3),
        "releases of 11 samples": (MODELS["clamp-release"](releases=10_000), 1 / 3),
    }
    for label, (model, target) in models.items():
        start, table = model.start(), joined(model.blocks(0))
        count = len(table["trap"])
        parts = [{name: values[at : at + MESSAGE] for name, values in table.items()} for at in range(0, count, MESSAGE)]
        blocks = [decode(encode(Samples(1, part))).data for part in parts]

        def ours(start: object = start, blocks: list = blocks) -> None:
            analysis = Analysis(start)
            for block in blocks:
                analysis.update(block)

        def bare(blocks: list = blocks, signal: str = "force" if "force" in table else "extension") -> None:
            for block in blocks:
                weights = np.exp(np.cumsum(block[signal], dtype=float) * -1e-6)
                np.bincount((block[signal] + 100).astype(np.intp), weights)

        own, yardstick = median_times(ours, bare, repeats=31)
        millions = count / 1e6
        measured = (
            f"{millions / own:.1f} M samples/s, {yardstick / own:.2f} of a bare pass ({millions / yardstick:.0f} M)"
        )
        yield f"Analysis alone, {label}", measured, f"{target:.2g}", yardstick / own >= target


def wham() -> Iterator[Row]:
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    import pymbar

    work, windows = "WHAM and DESA with bands, 47 NaCl windows", DATA / "nacl-umbrella" / "windows.dat"
    if not windows.exists():
        yield work, "not run: set WORKSCAPE_TEST_DATA", "100 times", False
        return
    recording = read(windows=windows, temperature=300, energy_unit="kJ/mol", skip=500)
    table = joined(recording.tables())

    def ours() -> None:
        analysis = Analysis(recording.start)
        analysis.update(table)
        analysis.finish()
        assert {"wham", "desa"} <= analysis.result().profiles.keys()

    def theirs() -> None:
        _, first, counts = np.unique(table["segment"], return_index=True, return_counts=True)
        x, springs = table["extension"], table["stiffness"][first] * recording.start.units.force_factor(300)
        surface = pymbar.FES(springs[:, None] / 2 * (x - table["trap"][first, None]) ** 2, counts)
        edges = np.linspace(x.min() - 1e-9, x.max() + 1e-9, 101)
        surface.generate_fes(np.zeros(len(x)), x, fes_type="histogram", histogram_parameters={"bin_edges": edges})
        surface.get_fes((edges[1:] + edges[:-1]) / 2, reference_point="from-lowest", uncertainty_method="analytical")

    (own,), (yardstick,) = median_times(ours), median_times(theirs, repeats=1)
    yield (
        work,
        f"{own:.3f} s, {yardstick / own:.0f} times pymbar ({yardstick:.0f} s)",
        "100 times",
        yardstick >= 100 * own,
    )


def bennett() -> Iterator[Row]:
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    from pymbar.other_estimators import bar

    rng = np.random.default_rng(0)
    forward, reverse = rng.normal([[352], [-348]], 2, (2, 1000))

    def ours() -> np.ndarray:
        estimate = Bennett()
        estimate.update(forward, reverse)
        draws = rng.integers(1000, size=(400, 1000)) + 1000 * np.arange(400)[:, None]
        return estimate.resample(*np.bincount(draws.ravel(), minlength=draws.size).reshape(2, 200, 1000))

    def theirs() -> list[float]:
        pairs = ((rng.choice(forward, 1000), rng.choice(reverse, 1000)) for _ in range(200))
        return [bar(*pair, compute_uncertainty=False)["Delta_f"] for pair in pairs]

    own, yardstick = median_times(ours, theirs, repeats=5)
    measured = f"{own * 1e3:.0f} ms, {yardstick / own:.0f} times pymbar ({yardstick:.2f} s)"
    yield "Bennett, 200 resamples of 1,000 + 1,000 pulls", measured, "10 times", yardstick >= 10 * own
