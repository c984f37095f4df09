"""The leading number's total interval, and what takes the place of a number that the data do not support."""

import math

import numpy as np
import pytest

from support import bench, instruments, releases, umbrella
from support.cases import analysed, changed
from support.documents import molecule
from support.recordings import workscape
from support.shown import SHOWN
from workscape.analysis import Analysis, pool
from workscape.analysis.budget import calibration_error, total_of
from workscape.analysis.document import with_findings
from workscape.analysis.method import COEXISTENCE_FORCE, FOLDING_FREE_ENERGY, Quotable
from workscape.analysis.setup import Setup
from workscape.client import Pooled
from workscape.client import Result as NotebookResult
from workscape.figures.comparison import comparison
from workscape.figures.pooled.text import pooled_as_text, pooled_side_by_side, render_pooled_report
from workscape.figures.summary import summarize
from workscape.figures.terminal import brief_text
from workscape.figures.view import View
from workscape.protocol.budget import Term
from workscape.protocol.errors import Refusal
from workscape.protocol.estimate import Interval
from workscape.protocol.findings import Finding
from workscape.protocol.instrument import Instrument
from workscape.protocol.messages import Start
from workscape.protocol.protocols import PROTOCOLS
from workscape.protocol.result import Result

CHAIN = {"model": "ssDNA", "bases": 45}


@pytest.fixture(scope="module")
def case():
    return instruments.pulls(1, n=15, rate=10000.0)


@pytest.fixture(scope="module")
def hairpin(case):
    return analysed(case, chain=CHAIN, calibration_error=0.05)


def terms(number):
    return {term.name: term.half_width for term in number.budget}


def test_the_total_adds_the_budget_in_quadrature(hairpin):
    leading = hairpin.leading
    assert {"statistical", "calibration", "fraying", "chain"} <= terms(leading).keys()
    assert terms(leading)["statistical"] == pytest.approx((leading.high - leading.low) / 2)
    assert (leading.total_high - leading.total_low) / 2 == pytest.approx(math.hypot(*terms(leading).values()), rel=0.02)


def test_a_force_s_total_ends_where_the_scale_s_interval_does(hairpin):
    total = total_of(Interval(value=10, low=10, high=10), COEXISTENCE_FORCE.systematic_errors(10.0, hairpin))
    assert (total.total_low * 1.098, total.total_high * 0.902) == pytest.approx((10, 10), rel=1e-4)


def test_each_side_of_a_lopsided_interval_is_widened_by_itself():
    total = total_of(Interval(value=10, low=7, high=10), [Term(name="chain", half_width=4)])
    assert (total.total_low, total.total_high) == (5, 14)
    assert total_of(Interval(value=10), [Term(name="chain", half_width=4)]).total_low is None


@pytest.mark.parametrize(("settings", "name"), [({"chain": CHAIN}, "folding.delta_g0"), ({}, "delta_f.bar")])
def test_the_calibration_term_is_what_a_change_of_scale_does(case, settings, name):
    stated, higher = (
        analysed(case, force_scale=scale, calibration_error=0.05, **settings).leading for scale in (1.0, 1.01)
    )
    assert stated.name == name
    assert terms(stated)["calibration"] == pytest.approx(1.96 * 5 * (higher.value - stated.value), rel=0.05)


@pytest.mark.parametrize("settings", [{"chain": CHAIN}, {}])
def test_the_drift_term_is_what_the_mean_zero_does_as_an_offset(case, settings):
    result, offset = (analysed(case, force_offset=each, **settings) for each in (0.0, 0.1))
    result.instrument = Instrument(mean_force_zero=Interval(value=-0.1))
    leading = result.leading
    quotable = FOLDING_FREE_ENERGY if settings else Quotable(leading.name, leading.label, leading.unit)
    (drift,) = [term for term in quotable.systematic_errors(leading.value, result) if term.name == "drift"]
    assert drift.half_width == pytest.approx(leading.value - offset.leading.value, rel=0.05)


def test_a_force_has_a_calibration_term_and_a_lifetime_has_none(hairpin):
    assert COEXISTENCE_FORCE.systematic_errors(10.0, hairpin)[0].half_width == pytest.approx(0.98, rel=1e-3)
    assert Quotable("hopping.states.0.lifetime", "Lifetime", "s").systematic_errors(10.0, hairpin) == []


def test_the_setting_comes_before_a_measured_error_and_that_before_the_default(case):
    def error(measured, **settings):
        chosen = calibration_error(Setup.of(Start.model_validate(case.start | {"settings": settings})), measured)
        return chosen.value, chosen.source

    assert (error(None), error(0.02)) == ((0.05, "assumed"), (0.02, "measured"))
    assert error(0.02, calibration_error=0) == (0, "given")
    assert terms(analysed(case, calibration_error=0).leading)["calibration"] == 0
    with pytest.raises(Refusal, match="calibration_error"):
        Analysis(case.start | {"settings": {"calibration_error": 5}})
    assert all("calibration_error" in protocol.late_settings for protocol in PROTOCOLS.values())


def test_without_an_instrument_s_force_there_is_no_calibration_term(case):
    simulated = Start.model_validate(case.start | {"units": {"length": "nm", "force": "kJ/mol/nm"}})
    assert calibration_error(Setup.of(simulated), 0.02) is None
    start = Start.model_validate(releases.START | {"units": {"length": "nm", "force": "pN"}})
    assert calibration_error(Setup.of(start), None) is None


def test_only_a_named_strand_frays(case):
    lengths = {"contour_length": 26.55, "persistence_length": 1.35, "folded_length": 2.0}
    assert "fraying" not in terms(analysed(case, chain=lengths).leading)


def test_every_display_has_the_total_beside_the_number(hairpin):
    total = summarize(hairpin, View()).headline.total
    assert total.startswith(f"Total: {hairpin.leading.total_low:.1f} to {hairpin.leading.total_high:.1f} kT (± ")
    assert f"{terms(hairpin.leading)['calibration']:.1f} calibration" in total
    assert brief_text(hairpin).splitlines()[2].strip() == total
    assert "The total interval is wider" in summarize(hairpin, View()).advice[0]
    assert all(total in show(hairpin) for show in SHOWN.values())
    assert total.replace("±", "+/-") in repr(NotebookResult(hairpin))
    cells = [row.cells[0] for rows in comparison({"a": hairpin}, View()).groups.values() for row in rows]
    assert [(cell.label, cell.total) for cell in cells if cell.total] == [(hairpin.leading.label, total)]
    in_kj = summarize(hairpin, View("kJ/mol")).headline.total
    assert float(in_kj.split()[1]) == pytest.approx(2.478 * hairpin.leading.total_low, abs=0.6)


def older_documents(result, count):
    """Molecules that differ a little, as the last release described them: with no leading number."""
    shared = result.folding.model_dump(include={"coexistence_force", "chain", "sensitivities"})
    return {str(n): molecule(47 + 0.01 * n, 0.4, folding=shared) for n in range(count)}


def test_a_shared_error_does_not_shrink_with_the_number_of_molecules(hairpin):
    few, many = pool(older_documents(hairpin, 3)), pool(older_documents(hairpin, 12))
    of_few, of_many = terms(few.folding["delta_g0"]), terms(many.folding["delta_g0"])
    assert of_many["statistical"] < of_few["statistical"] / 2
    assert of_many["chain"] == pytest.approx(of_few["chain"]) == terms(hairpin.leading)["chain"]
    assert of_many["calibration"] == pytest.approx(of_few["calibration"]) and of_few["calibration"] > 5
    total = f"Total: {many.folding['delta_g0'].total_low:.1f} to "
    assert total in pooled_as_text(many) and total in render_pooled_report(many) and total in Pooled(many)._repr_html_()
    assert pooled_side_by_side(many).groups["Mean of the molecules"][0].cells[0].total.startswith(total)


def test_a_pool_uses_each_run_s_own_calibration_error():
    errors = {"a": {"value": 0.01, "source": "given"}, "b": {"value": 0.03, "source": "measured"}}
    pooled = pool({name: molecule(50 + error["value"], calibration_error=error) for name, error in errors.items()})
    assert terms(pooled.folding["delta_g0"])["calibration"] == pytest.approx(1.96 * 0.02 * 50, rel=0.01)


def test_a_number_that_the_data_do_not_support_neither_leads_nor_is_shown(case):
    result = analysed(changed(case, force=-1), chain=CHAIN)
    delta_f = result.delta_f[result.recommended.delta_f]
    assert (result.verdict, result.leading, delta_f.verdict) == ("unreliable", None, "unreliable")
    for text in (brief_text(result), *(show(result) for show in SHOWN.values())):
        assert f"{abs(delta_f.value):.2f}" not in text
        assert "No number leads, because the data fail the check of units and signs" in " ".join(text.split())
    rows = [row for section in summarize(result, View()).sections if "ΔF" in section.title for row in section.rows]
    assert {row.value for row in rows} == {"Withheld"}


def test_an_error_that_comes_later_takes_the_folding_numbers_away(hairpin):
    spoilt = with_findings(hairpin, [Finding(code="damaged", severity="error", message="A file is damaged.")])
    for folding in (spoilt.folding, spoilt.molecules[0].folding):
        assert (folding.delta_g0, folding.coexistence_force.value, folding.step.verdict) == (None, None, "unreliable")
    assert spoilt.leading is None and spoilt.delta_f["bar"].value == hairpin.delta_f["bar"].value
    assert "Nothing here can be quoted" in summarize(spoilt, View()).instead
    assert hairpin.leading.value == hairpin.folding.delta_g0.value


@pytest.mark.parametrize(("slope", "tilted"), [(-0.8, False), (12.0, True)])
def test_a_barrier_is_tilted_only_under_load(slope, tilted):
    def energy(x):
        return 4 * (x**2 - 1) ** 2 + slope * x

    data = umbrella.windows(np.linspace(-1.8, 2.4, 29), count=8000, stiffness=60.0, energy=energy)
    result = umbrella.result_of(data, stiffness=60.0)
    x = np.linspace(-1.5, 0.5, 2001)
    level = energy(x) - (slope * x if tilted else 0)
    assert result.landscape.tilted is tilted
    assert result.leading.value == pytest.approx(level[x > -0.5].max() - level[x < 0].min(), abs=0.2)
    assert ("Tilted by the coexistence force of" if tilted else "no tilt") in brief_text(result)


def test_sodium_chloride_leads_with_its_untilted_barrier(shared_data):
    options = ["--protocol", "umbrella", "--energy-unit", "kJ/mol", "--temperature", 300, "--skip", 500, "--json"]
    printed = workscape("analyze", "--windows", shared_data / "nacl-umbrella" / "windows.dat", *options)
    leading = Result.model_validate_json(printed.stdout).leading
    assert leading.value == pytest.approx(4.10, abs=0.05)
    assert (terms(leading).keys(), leading.total_low) == ({"statistical"}, pytest.approx(leading.low))


@pytest.mark.slow
def test_the_total_holds_the_truth_under_a_wrong_calibration():
    run = bench.case("hairpin", 9, bench="miscal")
    leading = run.analysed().leading
    assert leading.high < run.exact["delta_g0"] - 5
    assert leading.total_low < run.exact["delta_g0"] < leading.total_high


@pytest.mark.slow
def test_fraying_alone_widens_the_intervals_of_designed_hairpins_enough():
    held = []
    for seed in range(12):
        run = bench.case("zipper", seed, bench="steady", designed=1)
        leading = run.analysed(calibration_error=0).leading
        if leading and leading.name == "folding.delta_g0":
            reach = math.hypot(terms(leading)["statistical"], terms(leading)["fraying"])
            held.append(abs(leading.value - run.exact["delta_g0"]) < reach)
            assert terms(leading)["fraying"] < 2
    assert len(held) >= 9 and np.mean(held) >= 0.85


def test_where_no_number_leads_the_page_offers_those_that_stand(hairpin):
    folding = hairpin.folding.model_copy(update={"delta_g0": None})
    failed = [check.model_copy(update={"state": "failed"}) for check in hairpin.checks if check.name == "overlap"]
    result = hairpin.model_copy(update={"verdict": "unreliable", "leading": None, "folding": folding, "checks": failed})
    summary = summarize(result, View())
    assert summary.headline is None
    assert "fail the check of overlap" in summary.instead and '"Coexistence force" (converged)' in summary.instead
    assert summary.sections[0].rows[0].value == "Withheld"
