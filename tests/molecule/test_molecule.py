import json
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

from support.instruments import with_linker
from support.tethers import Tether, chain_energy, quartic
from workscape.analysis import Analysis
from workscape.analysis.curve import Curve
from workscape.analysis.method import Outcome
from workscape.analysis.molecule.landscape import describe_molecule
from workscape.analysis.setup import Setup
from workscape.analysis.sharing import Cache
from workscape.estimators.molecule.linkers import Chain
from workscape.figures.summary import summarize
from workscape.figures.view import View
from workscape.protocol.messages import Start
from workscape.protocol.protocols.umbrella import UmbrellaDetail
from workscape.protocol.result import Recommendation, Result
from workscape.simulators.model import KT
from workscape.simulators.rna_hairpin import RnaHairpin
from workscape.soak.validation.comparison import analyse

PICONEWTONS = {"length": "nm", "force": "pN"}


def measured(x, energy, noise=0.01, seed=0):
    """An outcome whose profile has independent errors of a known size."""
    rng = np.random.default_rng(seed)
    values = energy + noise * rng.standard_normal(len(x))
    curve = Curve("extension", x, values, values + noise * rng.standard_normal((200, len(x))))
    profiles, best = {"wham": curve.profile(0.5)}, Recommendation(profile="wham")
    return Outcome(detail=UmbrellaDetail(), profiles=profiles, recommended=best, curves={"wham": curve})


def described(outcome, units=PICONEWTONS, cache=None, **options):
    start = Start.model_validate({"protocol": "umbrella", "temperature": 298.0, "units": units, "settings": options})
    molecule = describe_molecule(outcome, Setup.of(start), cache or Cache())
    found = vars(molecule) | {"profiles": outcome.profiles | molecule.profiles}
    return Result(protocol="umbrella", recommended=outcome.recommended, **found)


def behind(model, noise=0.005):
    q = model.barrier + np.linspace(-1, 1, 90) * (7 + 2.5 * model.spread)
    return measured(q, model.energy(q), noise)


def codes(result):
    return [finding.code for finding in result.findings]


def holds(interval, truth):
    """Within two half-widths, which is four standard errors."""
    return abs(interval.value - truth) <= interval.high - interval.low


@pytest.mark.parametrize("model", [Tether(), Tether(chain=(340, 10))], ids=["spring", "worm-like chain"])
def test_a_5_kt_barrier_is_recovered_from_pulls_through_a_linker_a_fifth_as_wide(model):
    result = analyse(model, 0)
    landscape, profile = result.landscape, result.profiles["molecule"]
    assert landscape.profile == "molecule"
    assert landscape.barrier_height.value == pytest.approx(5, abs=0.5)
    assert landscape.barrier_distance.value == pytest.approx(5, abs=0.2)
    assert landscape.coexistence_force.value == pytest.approx(3 * KT, abs=0.05)
    x = np.array(profile.x)
    assert np.ptp((np.array(profile.energy) - model.molecule(x))[np.abs(x) < 5.5]) < 0.5
    assert "linker_too_soft" not in codes(result)


@pytest.mark.parametrize("shape", ["cosine", "two_parabolas"])
@pytest.mark.parametrize("spread", [0.1, 1.0, 2.0])
def test_other_shapes_and_spreads(shape, spread):
    model = Tether(shape=shape, spread=spread)
    landscape = described(behind(model), linker={"model": "harmonic", "stiffness": KT / spread**2}).landscape
    assert landscape.profile == "molecule"
    assert landscape.barrier_height.value == pytest.approx(5, abs=0.5)


def test_a_measured_spread_and_other_units_describe_the_same_spring():
    outcome = behind(Tether())
    spring = described(outcome, linker={"model": "harmonic", "stiffness": KT / 4}).profiles["molecule"]
    linker = {"model": "measured", "spread": 2e-9, "force": 2.5 * KT * 1e-12, "mean": 1e-8}
    spread = described(outcome, {"length": "m", "force": "N"}, linker=linker).profiles["molecule"]
    np.testing.assert_allclose([spread.x, spread.energy], [spring.x, spring.energy], atol=1e-3)


@pytest.mark.parametrize(("true", "stated"), [(5.0, 5.0), (2.0, 2.6)], ids=["too soft", "softer than the tether"])
def test_a_linker_that_hides_the_molecule_gives_a_warning_and_no_profile(true, stated):
    result = described(behind(Tether(spread=true)), linker={"model": "harmonic", "stiffness": KT / stated**2})
    assert codes(result) == ["linker_too_soft"]
    assert "molecule" not in result.profiles


def pulled_through_linker(stated, **linker):
    case = with_linker(0, stated)
    case.start["settings"]["linker"] |= linker
    analysis = Analysis(Start.model_validate(case.start))
    analysis.update(case.table)
    analysis.finish()
    return analysis.result()


def test_a_linker_stated_30_percent_too_stiff_gives_no_converged_barrier():
    result = pulled_through_linker(1.3)
    assert (result.landscape.verdict, result.profiles["molecule"].verdict) == ("provisional", "provisional")
    (finding,) = (finding for finding in result.findings if finding.code == "linker_tolerance")
    assert finding.severity == "warning"
    assert f"{result.linker_change.barrier_if_softer:+.2f}" in finding.message
    assert "Change with the linkers" in summarize(result, View()).model_dump_json()


def test_a_linker_known_exactly_gives_a_converged_barrier():
    result = pulled_through_linker(1.0, tolerance=0)
    assert (result.landscape.verdict, result.linker_change) == ("converged", None)
    assert holds(result.landscape.barrier_height, 5)
    assert "linker_tolerance" not in codes(result)


def test_the_change_with_the_tolerance_is_that_of_two_gaussians():
    """Behind a spring the wells' variance is the tether's less the spring's, and the barrier follows from it."""
    x, spring = np.linspace(-13, 13, 100), 1.5
    tether = 0.5 / 0.228 + spring
    outcome = measured(x, -np.logaddexp(-((x - 5) ** 2) / 2 / tether, -((x + 5) ** 2) / 2 / tether) + 3 * x, 0.002)
    result = described(outcome, linker={"model": "harmonic", "stiffness": KT / spring, "tolerance": 0.04})
    softer, stated, stiffer = (12.5 / (tether - spring / factor) - np.log(2) for factor in (0.92, 1, 1.08))
    change, height = result.linker_change, result.landscape.barrier_height
    assert (change.barrier_if_softer, change.barrier_if_stiffer) == pytest.approx(
        (softer - stated, stiffer - stated), abs=0.03
    )
    assert (height.low, height.high) == pytest.approx((stiffer, softer), abs=0.06)
    assert result.landscape.verdict == "converged"
    assert [finding.severity for finding in result.findings] == ["info"]


@pytest.mark.parametrize("factor", [0.88, 1.15])
def test_the_intervals_of_a_chain_misstated_within_its_tolerance_hold_the_truth(factor):
    model = Tether(chain=(80, 10), spread=1.1)
    linker = {"model": "wlc", "contour_length": 80 / factor, "persistence_length": 10}
    exact, allowed = (described(behind(model), linker=linker | {"tolerance": share}) for share in (0, 0.1))
    assert allowed.landscape.barrier_height.value == exact.landscape.barrier_height.value
    assert allowed.linker_change.barrier_if_stiffer < 0
    assert allowed.landscape.barrier_height.low < 5 < allowed.landscape.barrier_height.high
    widths = [np.subtract(each.profiles["molecule"].high, each.profiles["molecule"].low) for each in (exact, allowed)]
    assert np.median(widths[1]) > 2 * np.median(widths[0])


def test_a_tolerance_that_leaves_no_molecule_is_named_and_nothing_converges():
    result = described(behind(Tether()), linker={"model": "harmonic", "stiffness": KT / 4, "tolerance": 0.4})
    assert (result.linker_change.barrier_if_softer, result.linker_change.profile) == (None, None)
    assert (result.landscape.verdict, result.profiles["molecule"].verdict) == ("provisional", "provisional")
    assert "may be too narrow" in result.findings[-1].message


def test_the_hairpin_has_two_wells_under_force_and_no_profile_of_its_own():
    class Linked(RnaHairpin):
        def start(self):
            return super().start().revised({"settings": {"linker": {"model": "harmonic", "stiffness": 0.29}}})

    result = analyse(Linked(pulls=20, loading_rate=30.0), 0)
    landscape, force = result.landscape, 193 * 1.66054 / 22
    assert "linker_too_soft" in codes(result)
    assert landscape.profile == "hummer_szabo"
    assert holds(landscape.coexistence_force, force)
    assert holds(landscape.barrier_height, 0.29 / KT / 2 * 11**2 - np.log(2))
    assert holds(landscape.folded, 170 + force / 0.29)
    assert holds(landscape.unfolded, 192 + force / 0.29)


def test_the_chains_energy_and_spread_follow_from_its_force():
    force = np.linspace(0, 8, 20001)
    for chain in (Chain(300, 10), Chain(300, 10, 250)):
        extension = chain.extension(force)
        np.testing.assert_allclose(
            chain.energy(extension), cumulative_trapezoid(force, extension, initial=0), atol=0.01
        )
        np.testing.assert_allclose(chain.spread(force)[500:] ** 2, np.gradient(extension, force)[500:], rtol=0.02)
    extension = np.linspace(-280, 280, 50)
    np.testing.assert_allclose(Chain(300, 10).energy(extension), chain_energy(extension, 300, 10), atol=1e-4)


def test_stiff_handles_are_subtracted_and_soft_ones_widen_the_band():
    widths = []
    for contour in (8, 340):
        model = Tether(chain=(contour, 10), spread=0.3 if contour == 8 else 2)
        handles = {"contour_length": contour, "persistence_length": 10, "tolerance": 0}
        profile = described(behind(model), handles=handles).profiles["handles_subtracted"]
        x, energy, high = np.array([profile.x, profile.energy, profile.high])
        error = energy - model.molecule(x) + model.molecule(np.array(profile.reference))
        near = np.abs(x) < 5.2
        widths.append(np.max((high - energy)[near]))
        assert np.abs(error[near]).max() < 2.5 * widths[-1]
    assert widths[0] < 0.5 < 1 < widths[1]


def test_landscape_intervals_hold_the_truth():
    x, held = np.linspace(-8, 8, 70), []
    for seed in range(60):
        landscape = described(measured(x + 200, quartic(x) + 3 * x, 0.15, seed)).landscape
        truths = {
            "coexistence_force": 3 * KT,
            "folded": 195,
            "unfolded": 205,
            "barrier_height": 5,
            "barrier_distance": 5,
        }
        held.append(
            [getattr(landscape, key).low <= truth <= getattr(landscape, key).high for key, truth in truths.items()]
        )
    assert np.mean(held, axis=0).min() > 0.83
    assert 0.9 < np.mean(held) < 0.995


def test_coexistence_weighs_populations_and_not_depths():
    x = np.linspace(-10, 18, 120)
    energy = -np.logaddexp(-((x + 5) ** 2) / 2, -((x - 7) ** 2) / 8)  # equally deep, the second twice as wide
    force = described(measured(x, energy)).landscape.coexistence_force.value / KT
    assert 12 * force + 1.5 * force**2 == pytest.approx(-np.log(2), abs=0.02)


X = np.linspace(-8, 8, 100)


@pytest.mark.parametrize(
    "energy",
    [X**2 / 8, 0 * X, 10 * np.exp(-(X**2) / 14), 3 * np.cos(1.2 * X + np.pi), 30 * X],
    ids=["one well", "flat", "a barrier alone", "three wells", "a slope"],
)
def test_only_two_wells_make_a_landscape(energy):
    assert not any(described(measured(X, energy, noise, seed)).landscape for noise in (0.01, 0.4) for seed in range(8))


def test_holes_are_bridged_and_periodic_profiles_left_alone():
    energy = quartic(X)
    energy[[0, 20, 48, 49, 70]] = np.nan
    assert described(measured(X, energy)).landscape.barrier_height.value == pytest.approx(5, abs=0.05)
    result = described(measured(X, energy), period=16, linker={"model": "measured", "spread": 1})
    assert (result.landscape, codes(result)) == (None, ["linker_ignored"])


def test_the_outcome_is_left_alone_and_an_unchanged_curve_is_not_fitted_again():
    outcome, cache, linker = behind(Tether()), Cache(), {"model": "measured", "spread": 2}
    before = deepcopy((outcome.profiles, outcome.findings))
    first = described(outcome, cache=cache, linker=linker)
    assert (outcome.profiles, outcome.findings) == before
    assert described(deepcopy(outcome), cache=cache, linker=linker).landscape is first.landscape
    assert described(behind(Tether(load=2.0)), cache=cache, linker=linker).landscape != first.landscape


SIZES = st.sampled_from([1e-30, 1e-9, 0.01, 0.3, 2.0, 50.0, 1e4, 1e15])


@settings(max_examples=40)
@given(
    st.integers(1, 300),
    st.sampled_from([0.0, 1e-6, 0.05, 3.0]),
    st.sampled_from([0.0, 3.0, -400.0]),
    st.one_of(
        st.fixed_dictionaries({"model": st.just("harmonic"), "stiffness": SIZES}),
        st.fixed_dictionaries({"model": st.just("measured"), "spread": SIZES, "mean": SIZES}),
        st.fixed_dictionaries({"model": st.just("wlc"), "contour_length": SIZES, "persistence_length": SIZES}),
    ),
    st.fixed_dictionaries({"contour_length": SIZES, "persistence_length": SIZES, "stretch_modulus": SIZES}),
)
def test_any_profile_and_linker_give_a_valid_document(points, noise, load, linker, handles):
    x = np.linspace(-9, 9, points)
    result = described(measured(x, quartic(x) + load * x, noise), linker=linker, handles=handles)
    json.dumps(result.model_dump(), allow_nan=False)
    assert all(np.all(np.diff(profile.x) > 0) for profile in result.profiles.values())
