"""Small pulling runs for the tests."""

import json

import numpy as np

from workscape.analysis import Analysis
from workscape.simulators.model import KT, TEMPERATURE

START = {"protocol": "pulling", "temperature": TEMPERATURE, "units": {"length": "nm", "force": "pN"}}


def result_of(start, blocks, **settings):
    analysis = Analysis(start.revised({"settings": settings}) if settings else start)
    for block in blocks:
        analysis.gap() if block is None else analysis.update(block)
    analysis.finish()
    result = analysis.result()
    json.dumps(result.model_dump(), allow_nan=False)
    return result


def with_works(forward=(), reverse=(), samples=50):
    """Pulls over 0-10 nm, taking turns, that do exactly these works (kT)."""
    pulls = sorted([(i, -sign, w) for sign, works in ((1, forward), (-1, reverse)) for i, w in enumerate(works)])
    trap = np.linspace(0, 10, samples)
    return [
        {"trap": trap[::-minus], "force": (trap[::-minus] - 5) - minus * work * KT / 10, "segment": np.full(samples, n)}
        for n, (_, minus, work) in enumerate(pulls)
    ]


def gaussian_works(dissipation, count, rng, delta_f=20.0):
    """Forward and reverse work that obey Crooks's theorem."""
    return rng.normal([[delta_f + dissipation], [dissipation - delta_f]], np.sqrt(2 * dissipation), (2, count))


def joined(blocks):
    blocks = list(blocks)
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def codes(result, *severities):
    return {finding.code for finding in result.findings if not severities or finding.severity in severities}


def counts(result):
    return result.pulls.forward, result.pulls.reverse, result.pulls.excluded
