"""Runs whose cost could follow something other than their data: a stiff lever, and many windows."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np
import psutil

from workscape.analysis import Analysis

Row = tuple[str, str, str, bool]
_NOISE = 1.2  # a fifth is allowed for the noise in a timing
_LEVER, _KT = 100.0, 4.114  # pN/nm, and pN nm
_SPRING = 25.0  # kT/nm^2, of the windows


def _afm_ramps(ramps: int) -> Analysis:
    """Each has 2,000 samples over 1 um, and a rip of 30 nm near its middle."""
    rng, outward = np.random.default_rng(0), np.linspace(0, 1000, 2000)
    start = {"protocol": "pulling", "temperature": 298, "stiffness": _LEVER, "sample_rate": 2000}
    analysis = Analysis(start | {"units": {"length": "nm", "force": "pN"}})
    for ramp in range(ramps):
        trap = outward[:: -1 if ramp % 2 else 1]
        force = 0.2 * (trap - 30 * (trap > rng.normal(500, 20))) + rng.normal(0, np.sqrt(_KT * _LEVER), len(trap))
        analysis.update({"trap": trap, "force": force, "segment": np.full(len(trap), ramp)})
    return analysis


def _windows(windows: int) -> Analysis:
    """Each has 2,000 samples, and lies one and a half thermal widths from the last, on a flat landscape."""
    rng = np.random.default_rng(0)
    start = {"protocol": "umbrella", "temperature": 298, "stiffness": _SPRING}
    analysis = Analysis(start | {"units": {"length": "nm", "force": "kT/nm"}})
    for window in range(windows):
        trap, force = np.full(2000, 1.5 * window / np.sqrt(_SPRING)), rng.normal(0, np.sqrt(_SPRING), 2000)
        analysis.update({"trap": trap, "force": force, "segment": np.full(2000, window)})
    return analysis


def _costs(make: Callable[[int], Analysis], size: int) -> tuple[float, float, float]:
    """Seconds for the result, and the process's MB before the run and at its peak."""
    make(12).result()
    process, over = psutil.Process(), threading.Event()
    before = peak = process.memory_info().rss

    def watch() -> None:
        nonlocal peak
        while not over.wait(0.005):
            peak = max(peak, process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    analysis = make(size)
    analysis.finish()
    began = time.perf_counter()
    result = analysis.result()
    seconds = time.perf_counter() - began
    over.set()
    assert len(result.pulling.table if result.pulling else result.umbrella.windows) == size
    assert {"hummer_szabo", "wham"} & result.profiles.keys()
    return seconds, before / 1e6, peak / 1e6


def _in_a_fresh_process(make: Callable[[int], Analysis], size: int) -> tuple[float, float, float]:
    """One that holds the analysis and nothing else of the benchmarks."""
    return tuple(json.loads(subprocess.check_output([sys.executable, __file__, make.__name__, str(size)])))


def _growth(work: str, small: tuple[float, float, float], large: tuple[float, float, float]) -> Row:
    seconds, memory = large[0] / small[0], (large[2] - large[1]) / (small[2] - small[1])
    measured = f"a result {seconds:.1f} times, added memory {memory:.1f} times"
    return work, measured, "linear", max(seconds, memory) <= 10 * _NOISE


def afm() -> Iterator[Row]:
    _in_a_fresh_process(_afm_ramps, 12)  # compiling takes memory too, but only once
    small, large = (_in_a_fresh_process(_afm_ramps, ramps) for ramps in (60, 600))
    seconds, before, peak = large
    measured = f"{peak:.0f} MB, of which {before:.0f} are libraries; a result takes {seconds:.1f} s"
    yield "600 AFM ramps of 2,000 samples over 1 um, at 100 pN/nm", measured, "under 400 MB", peak < 400
    yield _growth("600 AFM ramps against 60", small, large)


def windows() -> Iterator[Row]:
    small, large = (_in_a_fresh_process(_windows, count) for count in (100, 1000))
    yield "A result from 1,000 windows", f"{large[0]:.2f} s", "under 2 s", large[0] < 2
    yield _growth("1,000 windows against 100", small, large)


if __name__ == "__main__":
    print(json.dumps(_costs(globals()[sys.argv[1]], int(sys.argv[2]))))
