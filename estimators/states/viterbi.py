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
        for column in range(columns):
            best[column] = 0
            for state in range(states):
                total[column, state] = cost[state, pull, column]
                if column:
                    switched = total[column - 1, best[column - 1]] + switch_cost
                    total[column, state] += min(total[column - 1, state], switched)
                if total[column, state] < total[column, best[column]]:
                    best[column] = state
        state = best[-1]
        for column in range(columns - 1, -1, -1):
            if total[column, state] > total[column, best[column]] + switch_cost:
                state = best[column]
            path[pull, column] = state
    return path
