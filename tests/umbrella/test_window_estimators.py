from copy import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from workscape.estimators.windows.desa import Desa
from workscape.estimators.windows.fluctuation import Fluctuation, integrate
from workscape.estimators.windows.histogram import WindowHistogram
from workscape.estimators.windows.table import WindowTable
from workscape.estimators.windows.wham import Wham


def histogram(values, *arguments):
    made = WindowHistogram(*arguments)
    made.update(values)
    return made


def harmonic_windows(centres, stiffness, count, width):
    """Windows on G = x^2 / 2."""
    rng, total = np.random.default_rng(0), 1 + stiffness
    samples = [rng.normal(stiffness * centre / total, total**-0.5, count) for centre in centres]
    return samples, WindowTable([histogram(values, width) for values in samples], centres, stiffness)


@given(st.integers(0, 3000), st.floats(-6, 6), st.sampled_from([None, 0.3]))
def test_histogram_updated_in_parts_or_merged_counts_as_numpy_does(cut, decades, width):
    scale = 10.0**decades
    values = np.random.default_rng(cut).normal(3 * scale, scale, 3000)
    width = width and width * scale
    running, merged = histogram(values[:cut], width), histogram(values[:cut], width)
    running.update(values[cut:])
    merged.merge(histogram(values[cut:], width))
    for made in (running, merged):
        edges = np.append(made.x - made.width / 2, made.x[-1] + made.width / 2)
        assert made.counts.tolist() == np.histogram(values, edges)[0].tolist()
        assert made.count == made.sizes.sum() == made.counts.sum() == 3000
        assert len(made.sizes) <= 32


def test_one_wild_value_widens_the_bins_instead_of_adding_more():
    assert len(histogram([0.0, 1.0, 1e30], 0.01).x) <= 1025


def test_accumulators_refuse_nan_and_stay_as_they_were():
    counts, moments = histogram([1.0, 2.0]), Fluctuation()
    moments.update([1.0, 2.0], 0.0)
    with pytest.raises(ValueError, match="finite"):
        counts.update([np.nan])
    with pytest.raises(ValueError, match="finite"):
        moments.update([np.nan], 0.0)
    assert (counts.count, moments.count, moments.mean[0]) == (2, 2, 1.5)


def test_one_sample_has_no_variance_and_no_force():
    moments = Fluctuation()
    assert np.isnan(moments.mean).all()
    moments.update([1.0], 0.0)
    assert np.isnan(moments.covariance).all()
    assert np.isnan(moments.derivatives(1.0)[0]).all()


def test_fluctuation_gives_the_gradient_and_hessian_of_a_quadratic_surface_in_three_dimensions():
    hessian = np.array([[3.0, 1.0, -0.5], [1.0, -2.0, 0.7], [-0.5, 0.7, 1.0]])
    gradient, centre, stiffness = np.array([2.0, -1.0, 0.5]), np.array([1e4, -3.0, 0.0]), 10.0
    covariance = np.linalg.inv(hessian + stiffness * np.eye(3))
    samples = np.random.default_rng(0).multivariate_normal(centre - covariance @ gradient, covariance, 100_000).T
    first, second, whole = Fluctuation(3), Fluctuation(3), Fluctuation(3)
    first.update(samples[:, :777], centre)
    second.update(samples[:, 777:], centre)
    whole.update(samples, centre)
    merged = copy(first)
    merged.merge(second)
    assert first.count == 777
    np.testing.assert_allclose(merged.covariance[:3, :3], np.cov(samples, bias=True), atol=1e-10)
    for found, influence, exact in zip(
        whole.derivatives(stiffness), whole.influences(stiffness), (gradient, hessian), strict=True
    ):
        error = np.sqrt((influence**2).sum(axis=0))
        assert error.max() < 0.1
        assert np.all(np.abs(found - exact) < 4 * error)


def test_integration_is_exact_along_a_bent_path_on_a_quadratic_surface():
    hessian, path = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([[0.0, 0.0], [1.0, 0.5], [1.5, -2.0]])
    energy = integrate(path, path @ hessian, np.array([hessian] * 3))
    np.testing.assert_allclose(energy, [point @ hessian @ point / 2 for point in path])


def test_desa_gradient_is_the_papers_weighted_mean():
    centres, width = [-0.5, 0.0, 0.5], 0.1
    samples, table = harmonic_windows(centres, 10.0, 5000, width)
    counts = np.array([np.histogram(values, [-0.1, 0.0, 0.1, 0.2])[0] for values in samples])
    gradients = -np.log(counts[:, 2] / counts[:, 0]) / (2 * width) - 10 * (0.05 - np.array(centres))
    assert Desa(table).gradient[np.isclose(table.x, 0.05)] == pytest.approx(np.average(gradients, weights=counts[:, 1]))


def test_wham_solves_the_self_consistent_equations():
    centres = np.linspace(-2, 2, 9)
    _, table = harmonic_windows(centres, 10.0, 2000, 0.1)
    total, bias = table.by_bin(table.counts), np.exp(-5 * (table.x - centres[:, None]) ** 2)
    density = np.ones(len(total))
    for _ in range(5000):
        density = total / (2000 / (bias @ density) @ bias)
    energy = Wham(table).energy
    assert np.isnan(energy[total == 0]).all()
    assert np.ptp(energy[total > 0] + np.log(density[total > 0])) < 1e-5


@pytest.mark.parametrize("method", [Desa, Wham])
def test_response_is_the_derivative_of_the_energy(method):
    _, table = harmonic_windows(np.linspace(-2, 2, 9), 10.0, 2000, 0.1)
    change = 1e-4 * np.random.default_rng(1).normal(size=len(table.counts)) * table.counts
    change -= table.counts * (np.bincount(table.window, change) / 2000)[table.window]
    before = method(table)
    predicted = before.response(change[:, None])
    table.counts = table.counts + change
    miss = method(table).energy - before.energy - (predicted[1] if method is Desa else predicted)[:, 0]
    assert np.nanmax(miss) - np.nanmin(miss) < 1e-6


def test_wham_on_many_windows_under_load_solves_its_equations():
    """Each stretch of bins then sees only a few of the windows, whose samples lie far from their traps."""
    rng, stiffness, force = np.random.default_rng(0), 25.0, 40.0
    centres = rng.permutation(0.3 * np.arange(150))
    histograms = [WindowHistogram(0.05) for _ in centres]
    for histogram, centre in zip(histograms, centres, strict=True):
        histogram.update(rng.normal(centre - force / stiffness, stiffness**-0.5, 1000))
    table = WindowTable(histograms, centres, stiffness)
    energy = Wham(table).energy
    filled = np.isfinite(energy)
    bias = stiffness / 2 * (table.x[filled] - centres[:, None]) ** 2
    free_energies = -logsumexp(-energy[filled] - bias, axis=1)
    again = logsumexp(np.log(1000) + free_energies[:, None] - bias, axis=0) - np.log(table.by_bin(table.counts)[filled])
    assert filled.sum() > 800
    np.testing.assert_allclose(again, energy[filled], atol=1e-6)
