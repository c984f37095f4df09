"""The likeliest sequence of states (Viterbi 1967)."""

import numpy as np

from ..compiled import compiled


@compiled
def likeliest_states(cost: np.ndarray, switch_cost: float) -> np.ndarray:
    """`cost` (states, pulls, columns) is minus the log likelihood of each state. Gives states as (pulls, columns)."""
    states, pulls, columns = cost.shape
    path = np.empty((pulls, columns), np.intp)
    total, best = np.empty((columns, states)), np.zeros(columns, np.intp)
    for pull in range(pulls):
        switched = np.inf
        for column in range(columns):
            least, cheapest = np.inf, 0
            for state in range(states):
                own = cost[state, pull, column] + (min(total[column - 1, state], switched) if column else 0.0)
                total[column, state] = own
                cheapest = state if own < least else cheapest
                least = min(own, least)
            best[column], switched = cheapest, least + switch_cost
        state = best[-1]
        for column in range(columns - 1, -1, -1):
            if total[column, state] > total[column, best[column]] + switch_cost:
                state = best[column]
            path[pull, column] = state
    return path
