"""The demo's hairpins are on a bench with everyday flaws, and still give their exact answers."""

import numpy as np
import pytest

from workscape.analysis import Analysis
from workscape.cli.demo import demo_model


def finished(model):
    analysis = Analysis(model.start())
    for block in model.blocks(0):
        analysis.update(block)
    analysis.finish()
    return analysis.result()


@pytest.mark.slow
def test_the_pulled_hairpin_converges_and_its_drift_is_seen():
    model = demo_model("dna-hairpin")
    result = finished(model)
    assert result.verdict == "converged" and len(result.molecules) == 1
    assert result.folding.delta_g0.value == pytest.approx(model.model.delta_g0, abs=0.5)
    assert result.delta_f["bar"].value == pytest.approx(result.exact.delta_f, abs=1)
    assert np.ptp(result.instrument.trap_zero) == pytest.approx(5, abs=1.5)  # five minutes of drift, and the wander


def test_the_hopping_hairpin_holds_its_folding_free_energy():
    model = demo_model("hairpin-hopping")
    result = finished(model)
    estimate = result.folding.delta_g0
    assert result.verdict == "converged"
    assert estimate.low < model.model.delta_g0 < estimate.high < estimate.low + 1
