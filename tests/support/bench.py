"""Runs of the realistic bench: a simulator with exact answers that shares no code with the project.

Its `bench.py` lies beside the folder of public measurements, and like them is not ours to pass on. A test that asks
for a case is skipped where the file is absent.
"""

import importlib.util
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from workscape.analysis import Analysis

_DATA = Path(os.environ.get("WORKSCAPE_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))
SOURCE = _DATA.absolute().parent / "bench.py"
ABSENT = f"the realistic bench is not at {SOURCE}; set WORKSCAPE_TEST_DATA to the data folder beside it"

_MODULE = "realistic_bench_source"
_WALK_STEP = 0.5  # s between the steps of a random walk
_SWAYS = 3  # sines in a smooth wander, each with from a half to three periods in the run


class Case(NamedTuple):
    """A run's samples by channel, its start message, and its exact answers. `exact["p"]` has what was drawn."""

    table: dict
    start: dict
    exact: dict

    def with_wander(self, size, seed, smooth=False):
        """The run, had the trap's zero also wandered over `size` nm, from its lowest to its highest.

        The wander is taken off the recorded trap, and is kept as `exact["wander"]`. Its mean is zero, so the exact
        answers stay true. It suits pulls: in a hold, it would move the reading of a trap that in truth rests.
        """
        count = len(self.table["trap"])
        offset = size * _unit_wander(count, count / self.start["sample_rate"], seed, smooth)
        return Case(self.table | {"trap": self.table["trap"] - offset}, self.start, self.exact | {"wander": offset})

    def analysed(self, **settings):
        """The finished run's result, with these settings added to its own."""
        analysis = Analysis(self.start | {"settings": self.start["settings"] | settings})
        analysis.update(self.table)
        analysis.finish()
        return analysis.result()


def case(kind, seed, *, wander=0.0, smooth=False, **options):
    """The bench's run, with `wander` nm added by `Case.with_wander`. `options` are `bench` and any of `exact["p"]`."""
    made = Case(*_bench().case(kind, seed, **options))
    return made.with_wander(wander, seed, smooth) if wander else made


def _bench():
    """The bench's module, loaded once, since it compiles its loop in each process."""
    if _MODULE not in sys.modules:
        if not SOURCE.is_file():
            pytest.skip(ABSENT)
        spec = importlib.util.spec_from_file_location(_MODULE, SOURCE)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[_MODULE] = module
    return sys.modules[_MODULE]


def _unit_wander(count, seconds, seed, smooth):
    """A random walk or a sum of slow sines at `count` samples, with a mean of 0 and a range of 1."""
    rng, share = np.random.default_rng([seed, 9]), np.linspace(0, 1, count)
    if smooth:
        periods, phases = rng.uniform(0.5, 3, _SWAYS), rng.random(_SWAYS)
        path = np.sin(2 * np.pi * (share[:, None] * periods + phases)) @ (1 / periods)
    else:
        steps = max(3, int(seconds / _WALK_STEP))
        path = np.interp(share, np.linspace(0, 1, steps), np.cumsum(rng.normal(size=steps)))
    return (path - path.mean()) / np.ptp(path)
