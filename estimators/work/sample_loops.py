"""The loops over a pull's samples.

z is the trap position, q the extension, F the force, k the stiffness, and V(q, z) = k (z - q)^2 / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled, compiled_with_reordering

SAMPLES, WEIGHT, FIRST_MOMENT, SECOND_MOMENT = range(4)  # a slice's sums of 1, w, w (z_s - q) and w (z_s - q)^2
_LARGEST_EXPONENT = 300.0  # keeps a weight, and sums of weights, finite


class Sample(NamedTuple):
    trap: float
    force: float
    work: float
    clock: float


class Followed(NamedTuple):
    """`crossings` are the samples that reached the nodes, and `longest_move` is the longest onwards in one sample."""

    log_weights: np.ndarray
    crossings: np.ndarray
    node_work: np.ndarray
    node_clock: np.ndarray
    last_work: float
    farthest_work: float
    longest_move: float


@compiled
def follow_pull(
    trap: np.ndarray,
    force: np.ndarray,
    extension: np.ndarray,
    clock: np.ndarray,
    before: tuple[float, ...],
    farthest: int,
    sign: int,
    nodes: np.ndarray,
    margin: float,
    centres: np.ndarray,
    entry_work: float,
    stiffness: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, float, float]:
    """Integrate the work by the trapezoid rule, and give each sample its weight in Hummer and Szabo 2001, Eq. 8:

        ln w = V(q, z) - V(q, z_s) - W + W_s

    The change of V moves the sample to its slice's centre z_s. W_s, the work on entering the slice, keeps w near 1.
    `before` is the `Sample` that came before these. It lies in the slice with `centres[0]` and `entry_work`, and
    the first sample that comes within `margin` of each of the `nodes` enters the next. The answer is a `Followed`.
    """
    crossings, node_work, node_clock = np.empty(len(nodes), np.int64), np.empty(len(nodes)), np.empty(len(nodes))
    log_weights = np.empty(len(trap))
    last_z, last_f, work, _ = before
    farthest_work, longest_move = work, 0.0
    n, centre = 0, centres[0]
    next_node = sign * nodes[0] - margin if len(nodes) else math.inf
    for i in range(len(trap)):
        z, f, q = trap[i], force[i], extension[i]
        move = sign * (z - last_z)
        work += (f + last_f) * (z - last_z) / 2
        if sign * z >= next_node or i == farthest or move > longest_move:
            longest_move = max(longest_move, move)
            farthest_work = work if i == farthest else farthest_work
            while n < len(nodes) and (sign * z >= next_node or i == farthest):
                # Go back from the sample to the node, with the force linear between samples.
                overshoot = z - nodes[n]
                fraction = min(abs(overshoot) / (abs(move) + 1e-300), 1.0)  # of the sample's move
                entry_work = work - overshoot * (f - fraction * (f - last_f) / 2)
                crossings[n], node_work[n] = i, entry_work
                node_clock[n] = clock[i] - fraction * (clock[i] - (clock[i - 1] if i else before[3]))
                n += 1
                centre, next_node = centres[n], sign * nodes[n] - margin if n < len(nodes) else math.inf
        spring_change = stiffness / 2 * (z - centre) * (z + centre - 2 * q)
        log_weights[i] = min(spring_change - work + entry_work, _LARGEST_EXPONENT)
        last_z, last_f = z, f
    return log_weights, crossings, node_work, node_clock, work, farthest_work, longest_move


@compiled_with_reordering
def add_to_slices(
    extension: np.ndarray,
    sample_weights: np.ndarray,
    edges: np.ndarray,
    centres: np.ndarray,
    bins_per_length: float,
    first_bin: int,
    histogram: np.ndarray,
    sums: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add the samples to each slice's row of `sums`, and to its histogram.

    `histogram` comes in as that of the first slice, and is left as that of the last. Each of the others is given
    as its count of filled bins, and then come all those bins and their weights.
    """
    room = min(len(extension) + len(histogram), len(centres) * len(histogram))
    cells, bins, weights = np.zeros(len(centres) - 1, np.int64), np.empty(room, np.int64), np.empty(room)
    places = np.empty(len(extension), np.uint32)
    for i in range(len(extension)):
        places[i] = np.floor(extension[i] * bins_per_length) - first_bin
    filled, lowest, highest = 0, 0, len(histogram) - 1
    for s, centre in enumerate(centres):
        own = slice(edges[s], edges[s + 1])
        q, w, own_places = extension[own], sample_weights[own], places[own]
        total = first_moment = second_moment = 0.0
        for i in range(len(q)):
            total += w[i]
            first_moment += w[i] * (centre - q[i])
            second_moment += w[i] * (centre - q[i]) ** 2
            lowest, highest = min(lowest, own_places[i]), max(highest, own_places[i])
        for i in range(len(q)):
            histogram[own_places[i]] += w[i]
        sums[s, SAMPLES] += edges[s + 1] - edges[s]
        sums[s, WEIGHT] += total
        sums[s, FIRST_MOMENT] += first_moment
        sums[s, SECOND_MOMENT] += second_moment
        if s == len(cells):
            break
        for place in range(lowest, highest + 1):
            if histogram[place] > 0:
                bins[filled], weights[filled], histogram[place] = first_bin + place, histogram[place], 0.0
                cells[s] += 1
                filled += 1
        lowest, highest = len(histogram), -1
    return cells, bins[:filled].copy(), weights[:filled].copy()
