"""The one diagnosis of noise, on evidence that is written down and not measured."""

import pytest

from support.instruments import start
from workscape.analysis.checks.noise import BalanceSlope, Evidence, Excess, diagnose
from workscape.analysis.checks.noise_answers import fluctuations_fault, noise_checks
from workscape.analysis.setup import Setup
from workscape.estimators.thermal import ThermalNoise
from workscape.protocol.messages import Start

BEAD, ROUNDED, MIXED = (0.6, 0.36, 0.216), (0.7, 0.3, 0.1), (0.4, 0.24, 0.144)  # correlations at three lags


def setup(**settings):
    return Setup.of(Start(**start("pulling", stiffness=0.1, **settings)))


def noise(ratio, correlation=BEAD, total=None):
    return ThermalNoise(ratio, total or ratio, 0.005, correlation, 0.002, predicted=0.5)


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
