"""Clamp-and-release experiments on molecules other than the built-in one."""

import numpy as np

from workscape.analysis import Analysis

START = {"protocol": "clamp_release", "temperature": 298.0, "units": {"length": "nm"}}


def spring_paths(clamp, samples, rng, memory=0.8):
    """Exact Ornstein-Uhlenbeck releases in G = q^2 / 2, a row for each."""
    paths = np.empty((len(clamp), samples))
    paths[:, 0] = clamp
    for lag in range(1, samples):
        paths[:, lag] = memory * paths[:, lag - 1] + np.sqrt(1 - memory**2) * rng.standard_normal(len(clamp))
    return paths


def metropolis_paths(energy, clamp, samples, rng, step, between=4):
    """Releases in any G, with `between` Gaussian Metropolis steps from one sample to the next."""
    paths = np.empty((len(clamp), samples))
    paths[:, 0] = position = np.asarray(clamp, dtype=float)
    for lag in range(1, samples):
        for _ in range(between):
            trial = position + step * rng.standard_normal(len(position))
            position = np.where(energy(trial) - energy(position) < rng.exponential(size=len(trial)), trial, position)
        paths[:, lag] = position
    return paths


def table(clamp, paths, lengths=None):
    """A run's table, with each release cut to its length."""
    lengths = np.full(len(paths), paths.shape[1]) if lengths is None else lengths
    return {
        "trap": np.repeat(clamp, lengths).astype(float),
        "extension": paths[np.arange(paths.shape[1]) < lengths[:, None]],
        "segment": np.repeat(np.arange(len(paths)), lengths),
    }


def spring_table(releases=300, samples=9, seed=0, positions=(-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2)):
    clamp = np.tile(np.array(positions, dtype=float), releases)
    return table(clamp, spring_paths(clamp, samples, np.random.default_rng(seed)))


def analysed(data, finish=True, start=START, **settings):
    analysis = Analysis(start | {"settings": settings})
    analysis.update(data)
    if finish:
        analysis.finish()
    return analysis.result()


def errors(result, energy, name="clamp_release"):
    """The profile's error and its band's half-width, at each known point but the reference."""
    profile = result.profiles[name]
    x, value, high = (np.array(values, dtype=float) for values in (profile.x, profile.energy, profile.high))
    keep = np.isfinite(value) & (x != profile.reference)
    return (value - energy(x) + energy(np.array(profile.reference)))[keep], (high - value)[keep]


def codes(result, severity=None):
    return {finding.code for finding in result.findings if severity in (None, finding.severity)}
