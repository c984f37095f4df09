"""Under a stiff lever one sample crosses many slices. What is kept follows the samples, and loses nothing."""

import pickle

import numpy as np
import pytest

from workscape.estimators.work.pull import Grid
from workscape.estimators.work.pull_accumulator import PullAccumulator
from workscape.estimators.work.slice_weights import weigh_slices


def pull_of(trap, force, step, pieces=1):
    accumulator = PullAccumulator(1 if trap[-1] > trap[0] else -1, Grid(0.0, step, 1 / (4 * step) ** 2, step))
    for z, f in zip(np.array_split(trap, pieces), np.array_split(force, pieces), strict=True):
        accumulator.update(z.copy(), f.copy(), z - f * (4 * step) ** 2, np.arange(len(z), dtype=float))
    return accumulator.read()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("step", "pieces"), [(0.01, 1), (0.05, 7), (0.2, 3), (2.0, 2)])
def test_the_work_is_the_integral_of_the_force_at_each_node_and_straight_between(sign, step, pieces):
    rng = np.random.default_rng(0)
    trap = np.cumsum(rng.uniform(0.02, 1.0, 200))
    force = 0.05 * trap + rng.normal(0, 5, len(trap))
    pull = pull_of(trap[::sign], force[::sign], step, pieces)

    nodes = np.arange(np.ceil(trap[0] / step), trap[-1] / step) * step
    every = np.union1d(trap, nodes)
    forces = np.interp(every, trap, force)
    work = np.append(0, np.cumsum(np.diff(every) * (forces[1:] + forces[:-1]) / 2))
    work -= work[0 if sign > 0 else -1]
    anywhere = np.sort(np.append(nodes, rng.uniform(nodes[0], nodes[-1], 3000)))
    expected = np.interp(anywhere, nodes, np.interp(nodes, every, work))
    np.testing.assert_allclose(pull.work_at(anywhere), expected, atol=1e-4)


def test_what_is_kept_of_a_pull_does_not_grow_with_the_stiffness():
    trap = np.linspace(0, 1000, 2000)
    force = np.random.default_rng(0).normal(5, 1, len(trap))
    stiff, far_stiffer = (len(pickle.dumps(pull_of(trap, force, step))) for step in (0.1, 0.0125))
    assert far_stiffer < 1.1 * stiff < 80 * len(trap)


def test_slices_that_most_pulls_miss_are_weighed_as_a_full_table_would_weigh_them():
    rng, step = np.random.default_rng(0), 0.05
    traps = [np.concatenate([[0.0], np.sort(rng.uniform(0, 10, 30)), [10.0]])[::sign] for sign in (1, -1) * 4]
    pulls = [pull_of(trap, rng.normal(0, 1, len(trap)), step) for trap in traps]
    factors = rng.normal(size=len(pulls))
    found = weigh_slices(pulls, factors, [False] * len(pulls), Grid(0.0, step), 0.0, 10.0)

    log_weights = -np.array([pull.work_at(found.centres) for pull in pulls])
    sampled = np.zeros(log_weights.shape, bool)
    for row, pull in enumerate(pulls):
        log_weights[row, pull.slices.numbers], sampled[row, pull.slices.numbers] = pull.slices.log_weight, True
    weights, filled = np.exp(factors[:, None] + log_weights), sampled.any(axis=0)
    assert 0.5 < filled.mean() < 0.9
    np.testing.assert_allclose(found.energy, np.where(filled, -np.log(weights.sum(axis=0)), np.nan))
    weights = (weights * sampled)[:, filled]
    np.testing.assert_allclose(found.columns(np.flatnonzero(filled)).shares, weights / weights.sum(axis=0))
