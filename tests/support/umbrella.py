"""Umbrella runs with known answers, made without the simulators. Energies are in kT and lengths in nm."""

import json

import numpy as np

from workscape.analysis import Analysis


def started(stiffness=25.0, length="nm", **settings):
    start = {"protocol": "umbrella", "temperature": 298.0, "stiffness": stiffness, "settings": settings}
    return Analysis(start | {"units": {"length": length, "force": f"kT/{length}"}})


def result_of(data, finished=True, **start):
    analysis = started(**start)
    analysis.update(data)
    if finished:
        analysis.finish()
    result = analysis.result()
    json.dumps(result.model_dump(), allow_nan=False)
    return result


def ripple(x):
    return 2 * np.cos(2 * x) + x


def windows(centres=None, count=4000, stiffness=25.0, energy=ripple, seed=0):
    """Independent samples in each window. `stiffness` may be one for each."""
    centres = np.linspace(-2, 2, 17) if centres is None else np.asarray(centres, dtype=float)
    rng, parts = np.random.default_rng(seed), []
    for centre, k in zip(centres, np.broadcast_to(stiffness, len(centres)), strict=True):
        x = centre + np.linspace(-15, 15, 6001) / np.sqrt(k)
        biased = energy(x) + k / 2 * (x - centre) ** 2
        below = np.cumsum(np.exp(biased.min() - biased))
        parts.append(np.interp(rng.random(count), below / below[-1], x + (x[1] - x[0]) / 2))
    segment = np.repeat(np.arange(len(centres)), count)
    return {"trap": centres[segment], "extension": np.concatenate(parts), "segment": segment}


def codes(result, *severities):
    return {finding.code for finding in result.findings if not severities or finding.severity in severities}


def error_of(profile, energy=ripple):
    """The rms error over the core, after removing a constant."""
    x = np.array(profile.x)
    core = (x >= profile.core[0]) & (x <= profile.core[1])
    return np.std(np.array(profile.energy, dtype=float)[core] - energy(x[core]))
