import numpy as np
import pytest
from pymbar import other_estimators as pymbar

from support.pulls import gaussian_works
from workscape.analysis.curve import Curve
from workscape.analysis.pulling.estimates.profiles import _reference
from workscape.estimators import (
    Bennett,
    Cumulant,
    HummerSzabo,
    Jarzynski,
    MinhAdib,
    lucy_richardson,
    quasi_harmonic,
    stiff_spring,
)
from workscape.simulators import MODELS
from workscape.simulators.model import KT


def fed(accumulator, *arguments):
    accumulator.update(*arguments)
    return accumulator


@pytest.mark.parametrize(("dissipation", "nf", "nr"), [(0.1, 50, 50), (2, 200, 30), (5, 40, 400)])
def test_bennett_and_jarzynski_agree_with_pymbar(dissipation, nf, nr):
    forward, reverse = gaussian_works(dissipation, 400, np.random.default_rng(1), delta_f=690)
    forward, reverse = forward[:nf], reverse[:nr]
    assert fed(Bennett(), forward, reverse).read() == pytest.approx(pymbar.bar(forward, reverse)["Delta_f"], abs=1e-6)
    assert fed(Jarzynski(), forward).read() == pytest.approx(pymbar.exp(forward)["Delta_f"], abs=1e-6)
    assert fed(Cumulant(), forward).read() == pytest.approx(forward.mean() - forward.var(ddof=1) / 2)


def test_resampled_bennett_is_bennett_of_the_resample():
    rng = np.random.default_rng(2)
    forward, reverse = gaussian_works(6, 30, rng)
    counts = rng.multinomial(30, np.full(30, 1 / 30), (2, 20))
    expected = [pymbar.bar(forward.repeat(f), reverse.repeat(r))["Delta_f"] for f, r in zip(*counts, strict=True)]
    assert fed(Bennett(), forward, reverse).resample(*counts) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", [Jarzynski, Cumulant, Bennett])
def test_running_and_merged_values_equal_the_batch_value(kind):
    works = gaussian_works(2, 60, np.random.default_rng(3))[: 2 if kind is Bennett else 1]
    running, merged = kind(), fed(kind(), *works[:, :7])
    assert np.isnan(running.read())
    for pull in works.T:
        running.update(*pull)
    merged.merge(fed(kind(), *works[:, 7:]))
    merged.merge(kind())
    assert [running.read(), merged.read()] == pytest.approx([fed(kind(), *works).read()] * 2, abs=1e-9)


def test_damaged_work_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        Jarzynski().update([1, np.nan])


@pytest.mark.parametrize(("nf", "nr"), [(8000, 1000), (1000, 8000)])
def test_minh_adib_with_unequal_numbers_of_pulls(nf, nr):
    """Independent Gaussian steps obey Crooks's theorem between any two positions."""
    rng, exact = np.random.default_rng(4), 50 * np.sin(np.linspace(0, 2, 11))
    forward = np.cumsum(rng.normal(np.diff(exact) + 0.4, np.sqrt(0.8), (nf, 10)), axis=1)
    reverse = np.cumsum(rng.normal(-np.diff(exact)[::-1] + 0.4, np.sqrt(0.8), (nr, 10)), axis=1)
    forward, reverse = np.pad(forward, [(0, 0), (1, 0)]), np.pad(reverse, [(0, 0), (1, 0)])[:, ::-1]
    estimate = fed(MinhAdib(), forward, None)
    estimate.merge(fed(MinhAdib(), None, reverse))
    # The standard error is under 0.06 kT; swapping nf and nr would be off by ln 8.
    assert estimate.read() == pytest.approx(exact, abs=0.25)
    assert estimate.read()[-1] == pytest.approx(pymbar.bar(forward[:, -1], reverse[:, 0])["Delta_f"], abs=1e-6)


def test_hummer_szabo_on_arrays_merges_and_finds_the_exact_profile():
    model = MODELS["double-well"](pulls=10)
    whole, *halves = (HummerSzabo(100, model.trap_range, 0.02) for _ in range(3))
    for index, block in enumerate(model.blocks(5)):
        for accumulator in (whole, halves[index < 7]):
            accumulator.update(block["trap"], block["trap"] - block["force"] / (100 * KT))
    halves[0].merge(halves[1])
    x, energy = whole.read()
    np.testing.assert_allclose(halves[0].read()[1], energy, atol=1e-9)
    assert np.std((energy - model.energy(x))[abs(x) < 1.25]) < 0.12
    with pytest.raises(ValueError, match="does not cover"):
        whole.update([0, 1], [0, 1])


def exact_double_well(stiffness):
    model = MODELS["double-well"](stiffness=stiffness * KT)
    trap, q = np.linspace(*model.trap_range, 601), np.linspace(-2.5, 2.5, 1501)
    weight = np.exp(model.trap_energy(trap)[:, None] - model.energy(q) - stiffness / 2 * (q - trap[:, None]) ** 2)
    force, weight = stiffness * (trap[:, None] - q), weight / weight.sum(axis=1, keepdims=True)
    mean = (weight * force).sum(axis=1)
    return model, (trap, model.trap_energy(trap), mean, (weight * force**2).sum(axis=1) - mean**2, stiffness)


def rms(model, x, energy):
    return np.interp(np.linspace(-1.25, 1.25, 251), x, energy - model.energy(x)).std()


@pytest.mark.parametrize(("stiffness", "harmonic", "stiff"), [(100, 0.003, 0.39), (30, 0.23, 2.3), (10, 1.8, 6.3)])
def test_the_approximate_inverses_have_their_known_errors(stiffness, harmonic, stiff):
    model, moments = exact_double_well(stiffness)
    assert rms(model, *quasi_harmonic(*moments)) == pytest.approx(harmonic, rel=0.05, abs=0.0005)
    assert rms(model, *stiff_spring(*moments)) == pytest.approx(stiff, rel=0.05)


def test_lucy_richardson_repairs_a_wrong_guess():
    model, (trap, energy, *_) = exact_double_well(100)
    x = np.linspace(-1.7, 1.7, 171)
    guess = model.energy(x) + np.sin(4 * x)
    assert rms(model, x, lucy_richardson(trap, energy, x, guess, 100)) < 0.05 < rms(model, x, guess)


@pytest.mark.parametrize("points", [11, 51, 91])
def test_rounding_does_not_choose_the_zero_of_a_profile(points):
    grids = [np.linspace(low, low + 30.7, points) for low in np.random.default_rng(0).uniform(0, 100, 50)]
    zeros = {_reference(Curve("extension", x, np.zeros(points), np.zeros((0, points)))) for x in grids}
    assert zeros == {points // 20}
