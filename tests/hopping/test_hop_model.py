"""The hidden Markov model, against hmmlearn and against sums over every path."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

from support.hops import trace
from workscape.estimators.hops.fit import fit_hops
from workscape.estimators.hops.model import HopModel, Series

TRANSITION = np.array([[0.99, 0.01], [0.03, 0.97]])


def unbroken(values):
    return Series(values, np.zeros(len(values), bool))


def test_with_white_noise_the_posterior_and_the_fit_are_hmmlearns():
    hmm = pytest.importorskip("hmmlearn.hmm")
    values = trace(0, 20_000, (100, 33), step=2.5, memory=1e-12)
    theirs = hmm.GaussianHMM(2, init_params="", params="tmc", covars_prior=0, tol=1e-4, n_iter=100)
    theirs.startprob_, theirs.transmat_ = np.full(2, 0.5) @ TRANSITION, TRANSITION
    theirs.means_, theirs.covars_ = np.array([[0], [2.5]]), np.array([[1.0], [1.44]])
    ours = HopModel(TRANSITION, np.array([0, 2.5]), np.zeros(2), np.array([1.0, 1.2])).posterior(unbroken(values))
    likelihood, weights = theirs.score_samples(values[1:, None])  # our first sample only precedes the second
    assert ours.log_likelihood - len(weights) * np.log(2 * np.pi) / 2 == pytest.approx(likelihood, abs=0.01)
    assert ours.weights[1:] == pytest.approx(weights, abs=1e-3)

    theirs.fit(values[1:, None])
    fitted = fit_hops(unbroken(values), 2).model
    assert fitted.level == pytest.approx(theirs.means_.ravel(), abs=0.01)
    assert fitted.transition == pytest.approx(theirs.transmat_, rel=0.03)


def test_with_memory_a_gap_and_a_missing_sample_it_is_the_sum_over_paths():
    model = HopModel(
        np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([0.0, 2]), np.array([0.6, 0.3]), np.array([1, 0.7]), 0.4
    )
    values = np.array([0.1, 0.9, 2.2, np.nan, 1.7, 0.4, 1.9, 2.4, 0.3])
    breaks = np.arange(9) == 6
    observed = [1, 2, 5, 7, 8]
    paths = np.array(list(itertools.product((0, 1), repeat=9)))
    chance = np.full(len(paths), 0.5)
    for t in range(1, 9):
        now = paths[:, t]
        chance *= 0.5 if breaks[t] else model.transition[paths[:, t - 1], now]
        if t in observed:
            before = values[t - 1] + 0.4 * (model.level[now] - model.level[paths[:, t - 1]])
            mean = model.level[now] + model.memory[now] * (before - model.level[now])
            chance *= norm.pdf(values[t], mean, model.width[now]) * np.sqrt(2 * np.pi)
    found = model.posterior(Series(values, breaks))
    assert found.log_likelihood == pytest.approx(np.log(chance.sum()), abs=1e-5)
    assert found.weights[observed, 1] == pytest.approx((chance @ paths / chance.sum())[observed], abs=1e-5)
    upward = sum(chance @ (paths[:, t] > paths[:, t - 1]) for t in observed) / chance.sum()
    assert found.counts.sum(axis=0)[0, 1] == pytest.approx(upward, abs=1e-5)


def test_the_rates_are_the_logarithm_of_the_transition_matrix():
    rates = np.array([[-0.3, 0.3, 0], [0.1, -0.15, 0.05], [0, 0.2, -0.2]])
    assert HopModel(expm(rates), *np.ones((3, 3))).exit_rates == pytest.approx([0.3, 0.15, 0.2])
