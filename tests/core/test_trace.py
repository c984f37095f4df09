import numpy as np
import pytest

from support.pulls import START
from workscape.analysis import Analysis


@pytest.mark.parametrize("count", [50, 20_000, 1_000_000])
def test_the_trace_is_thin_and_keeps_a_one_sample_dip(count):
    analysis, force = Analysis(START | {"sample_rate": 10_000}), np.full(count, 10.0)
    force[-7] = 2.0
    analysis.update({"trap": np.linspace(0, 100, count), "force": force})
    trace = analysis.trace()
    assert min(count, 750) <= len(trace.sample) <= 1500
    assert (min(trace.low["force"]), max(trace.high["trap"])) == pytest.approx((2, 100))
    assert trace.time[-1] == pytest.approx(count / 10_000, abs=0.03)
