"""The clamp-and-release model system against its exact answer, for `workscape validate`."""

from collections.abc import Iterator

import numpy as np

from ...protocol.estimate import Profile
from ...simulators.clamp_release import ClampReleaseModel
from .comparison import Comparison, analyse, rms_error

_SEED_STRIDE = 10  # the most runs at one size, so that two seeds share none
_BARRIER_LIMIT = 0.3  # kT


def comparisons(seed: int) -> Iterator[Comparison]:
    # One run's rms error is mostly a single random tilt, so it scatters by half its mean.
    for releases, runs, limit in ((1000, 10, 0.35), (10_000, 3, 0.2)):
        model = ClampReleaseModel(releases=releases)
        profiles = [analyse(model, _SEED_STRIDE * seed + run).profiles["clamp_release"] for run in range(runs)]
        about = f"{releases:,} releases a point, mean of {runs} runs"
        error = np.mean([rms_error(profile, model.energy, -1, 1) for profile in profiles])
        yield Comparison(model.name, f"rms error, {about}", float(error), limit)
        if releases == 10_000:
            height = np.mean([barrier(profile) for profile in profiles])
            yield Comparison(
                model.name, f"barrier's error, {about}", float(abs(height - model.barrier)), _BARRIER_LIMIT
            )


def barrier(profile: Profile) -> float:
    """The middle clamp's height above the mean of the two wells, in kT."""
    energy = np.array(profile.energy, dtype=float)
    return float(energy[len(energy) // 2] - energy[[0, -1]].mean())
