"""The hidden Markov model's loop over samples."""

import math

import numpy as np

from ..compiled import compiled_with_reordering

_DENSITY_WIDTHS = 8.0  # beyond which a density is lost beside that of an outlier
_NEGLIGIBLE = 1e-12  # probability of a path
_UNCOUNTED = 1e-9  # probability of a sample's being in a state


@compiled_with_reordering
def forward_backward(
    x: np.ndarray,
    breaks: np.ndarray,
    transition: np.ndarray,
    level: tuple[float, ...],
    memory: np.ndarray,
    width: np.ndarray,
    abruptness: float,
    outlier_widths: float,
    pieces: int,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rabiner's (1989) scaled recursions, with an emission for each pair of states. It returns a `Posterior`.

    `level` is a tuple so that the number of states is known to the compiler, which then unrolls the inner loops.
    """
    length, states = len(x), len(level)
    floor = math.exp(-0.5 * outlier_widths**2) / width.max()
    sharpness = 1 / width
    density = np.zeros((length, states, states), dtype=np.float32)
    forward = np.empty((length, states))
    inverse_scale = np.ones(length)
    log_likelihood, product = 0.0, 1.0
    for t in range(length):
        if t == 0 or breaks[t]:
            for j in range(states):
                forward[t, j] = 1 / states
            continue
        observed = not math.isnan(x[t] + x[t - 1])
        total = 0.0
        for j in range(states):
            chance = 0.0
            for i in range(states):
                reach = forward[t - 1, i] * transition[i, j]
                if observed and reach > _NEGLIGIBLE:
                    before = x[t - 1] + abruptness * (level[j] - level[i])
                    z = (x[t] - level[j] - memory[j] * (before - level[j])) * sharpness[j]
                    if z * z < _DENSITY_WIDTHS**2:
                        density[t, i, j] = math.exp(-0.5 * z * z) * sharpness[j]
                chance += reach * (density[t, i, j] + floor if observed else 1.0)
            forward[t, j] = chance
            total += chance
        inverse_scale[t] = 1 / total
        for j in range(states):
            forward[t, j] *= inverse_scale[t]
        product *= total
        if not 1e-100 < product < 1e100:
            log_likelihood += math.log(product)
            product = 1.0

    weights = np.zeros((length, states))
    counts = np.zeros((pieces, states, states))
    moments = np.zeros((pieces, states, 6))
    jumps = np.zeros((pieces, 2))
    backward, earlier = np.ones(states), np.empty(states)
    piece = pieces - 1
    for t in range(length - 1, 0, -1):
        while t * pieces < piece * length:
            piece -= 1
        if breaks[t]:
            for i in range(states):
                backward[i] = 1.0
            continue
        observed = not math.isnan(x[t] + x[t - 1])
        for i in range(states):
            earlier[i] = 0.0
            for j in range(states):
                onward = transition[i, j] * backward[j] * inverse_scale[t]
                earlier[i] += onward * (density[t, i, j] + floor if observed else 1.0)
                weight = forward[t - 1, i] * onward * density[t, i, j]
                if weight < _UNCOUNTED:
                    continue
                before = x[t - 1] + abruptness * (level[j] - level[i])
                weights[t, j] += weight
                counts[piece, i, j] += weight
                moments[piece, j, 0] += weight
                moments[piece, j, 1] += weight * before
                moments[piece, j, 2] += weight * x[t]
                moments[piece, j, 3] += weight * before * before
                moments[piece, j, 4] += weight * before * x[t]
                moments[piece, j, 5] += weight * x[t] * x[t]
                if i != j:
                    lever = memory[j] * (level[j] - level[i]) * sharpness[j]
                    jumps[piece, 0] += (
                        weight * lever * (x[t] - level[j] - memory[j] * (before - level[j])) * sharpness[j]
                    )
                    jumps[piece, 1] += weight * lever * lever
        for i in range(states):
            backward[i] = earlier[i]
    return log_likelihood + math.log(product), weights, counts, moments, jumps
