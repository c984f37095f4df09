"""The one rule for a stuck sensor."""

from itertools import groupby

import numpy as np
import pytest

from workscape.analysis.stuck import StuckSensor


def found(values, cuts=(), trap=None):
    sensor, masks = StuckSensor(), []
    for part in np.split(np.arange(len(values)), cuts):
        mask = sensor.find(values[part], None if trap is None else trap[part])
        masks.append(np.zeros(len(part), bool) if mask is None else mask)
    return np.flatnonzero(np.concatenate(masks)).tolist()


@pytest.mark.parametrize("length", [99, 100])
def test_a_hundred_equal_values_are_stuck_wherever_they_lie(length):
    for begin in range(400 - length + 1):
        values = np.arange(400.0)
        values[begin : begin + length] = -1
        assert found(values) == (list(range(begin, begin + length)) if length == 100 else [])


@pytest.mark.parametrize("length", [99, 100])
def test_a_run_is_counted_across_blocks(length):
    values = np.arange(500.0)
    values[200 : 200 + length] = -1
    for cut in range(201, 200 + length):
        assert found(values, [cut]) == (list(range(cut, 300)) if length == 100 else [])


def test_a_coarse_digitiser_is_an_excuse_only_while_the_trap_rests():
    values = np.round(np.random.default_rng(0).normal(0, 0.15, 20_000).cumsum())
    assert max(len(list(run)) for _, run in groupby(values)) > 100
    assert found(values) == []
    assert found(values, trap=np.arange(20_000.0))
    values[5000:8000] = 0.5
    assert found(values) == list(range(5000, 8000))
