"""The one diagnosis of noise, on evidence that is written down and not measured."""

from dataclasses import replace

import pytest

from support.instruments import start
from workscape.analysis.checks.noise import BalanceSlope, Evidence, Excess, diagnose
from workscape.analysis.checks.noise_answers import fluctuations_fault, measured_scale_error, noise_checks
from workscape.analysis.setup import Setup
from workscape.estimators.thermal import ThermalNoise, Trend
from workscape.protocol.messages import Start

BEAD, ROUNDED, MIXED = (0.6, 0.36, 0.216), (0.7, 0.3, 0.1), (0.4, 0.24, 0.144)  # correlations at three lags


def setup(**settings):
    return Setup.of(Start(**start("pulling", stiffness=0.1, **settings)))


def noise(ratio, correlation=BEAD, total=None):
    return ThermalNoise(ratio, total or ratio, 0.005, correlation, 0.002, predicted=0.5)


def pulled(ratio, change):
    """Independent samples, whose variance changes so with the force where the predicted one changes by -0.3."""
    return replace(noise(ratio, (0.0, 0.0, 0.0)), trend=Trend(change, 0.015, -0.3, 0.003, leverage=1.5))


def balance(scale):
    return BalanceSlope("The balance", 1 / scale, 0.01)


CAUSES = [
    (Evidence(), "none"),
    (Evidence(noise(1.02)), "none"),
    (Evidence(noise(0.7, ROUNDED)), "smoothing"),
    (Evidence(noise(1.5, MIXED)), "detector"),
    (Evidence(noise(1.0, total=1.3)), "wander"),
    (Evidence(noise(3.0, MIXED)), "common_motion"),
    (Evidence(noise(1.3)), "scale"),
    (Evidence(noise(0.7, ROUNDED), balance(0.7)), "scale"),
    (Evidence(noise(1.3), balance(1.0)), "detector"),
    (Evidence(noise(0.7, (0.0, 0.0, 0.0))), "too_quiet"),
    (Evidence(noise(1.0, ROUNDED)), "masked"),
    (Evidence(noise(1.6, ROUNDED)), "masked"),
    (Evidence(pulled(1.0, -0.3)), "none"),
    (Evidence(pulled(1.0, -0.1)), "masked"),
    (Evidence(pulled(0.8, -0.45)), "softening"),
    (Evidence(pulled(0.8, -0.24)), "too_quiet"),
    (Evidence(pulled(0.5, -0.4)), "too_quiet"),  # it softens, but too little to account for the loss
    (Evidence(pulled(1.2, -0.36)), "too_loud"),
    (Evidence(noise(1.3), inferred=True), "too_loud"),
    (Evidence(noise(1.3), inferred=True, drifts=True), "wander"),
    (Evidence(noise(1.3), inferred=True, declared_share=0.2), "added"),
    (Evidence(noise(0.2), balance(0.2), inferred=True), "smoothing"),
    (Evidence(excess=Excess(-0.2, limit=0.1)), "smoothing"),
    (Evidence(excess=Excess(0.2, limit=0.1)), "added"),
    (Evidence(excess=Excess(0.05, limit=0.1)), "none"),
    (Evidence(excess=Excess(0.2, limit=0.1, bias=0.1)), "none"),
    (Evidence(excess=Excess(0.05, limit=0.1, bias=2.0)), "unclear"),
]


@pytest.mark.parametrize(("evidence", "cause"), CAUSES)
def test_the_cause_follows_from_the_evidence(evidence, cause):
    assert diagnose(evidence, setup()) == cause


def test_only_a_run_that_is_after_its_profile_is_advised_to_cure_a_distortion():
    answers = [fluctuations_fault("smoothing", "It is smooth", setup(), profile_leads=leads) for leads in (False, True)]
    assert [[finding.code for finding in answer.findings] for answer in answers] == [["averaged_data"]] * 2
    assert [[advice.code for advice in answer.advice] for answer in answers] == [[], ["record_unfiltered"]]


def test_a_trusted_calibration_is_noted_with_its_ratio():
    calibration, _ = noise_checks(noise(1.3), None, setup(trust_calibration=True))
    (note,) = calibration.findings
    assert (calibration.check.state, note.severity, note.values) == ("not_checked", "info", {"ratio": 1.3})


@pytest.mark.parametrize(("interval", "state"), [(1e-3, "not_checked"), (1e-5, "passed")])
def test_a_right_variance_is_no_evidence_where_one_beads_averages_would_give_it(interval, state):
    """At the shorter interval, the plateau of such averages would be that of too small a bead."""
    faint = ThermalNoise(1.0, 1.0, 0.005, (0.11, 0.003, 0.0), 0.003, predicted=0.4, interval=interval)
    assert [answer.check.state for answer in noise_checks(faint, None, setup())] == [state, state]


def test_one_bead_may_be_declared():
    loud = noise(3.0, (0.0, 0.0, 0.0))
    assert noise_checks(loud, None, setup())[0].failed
    calibration, fluctuations = noise_checks(loud, None, setup(one_bead=True))
    assert (calibration.check.state, fluctuations.findings[0].code) == ("not_checked", "common_motion")
    assert noise_checks(noise(9.0), None, setup(one_bead=True))[0].failed


def test_the_scales_error_allows_for_its_distance_from_one_and_for_softening():
    def error(measured, slope=None, **settings):
        return measured_scale_error(noise_checks(measured, slope, setup(**settings)))

    assert 0.02 < error(pulled(1.0, -0.3)) < 0.03
    assert error(pulled(1.04, -0.3)) > 0.04 and error(pulled(1.0, -0.34)) > 0.06
    assert 0.03 < error(noise(0.2, ROUNDED), balance(1.03)) < 0.04
    assert error(noise(1.0)) is None and error(pulled(1.0, -0.3), force_scale=0.96) is None
    assert error(pulled(1.3, -0.39)) is None and error(None, BalanceSlope("A rough balance", 1.0, 0.07)) is None
