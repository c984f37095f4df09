"""The rule for a stuck sensor, in every protocol: it gives exactly one value for longer than a moving bead can."""

import numpy as np

STUCK_SAMPLES = 100  # equal values in a row; a bead's thermal motion crosses a digitiser's step far sooner
_USUAL_RUNS = 40  # a coarse digitiser repeats itself too, but for this many usual runs only with a chance of e^-40
_STRIDE = STUCK_SAMPLES // 2  # of a quick first look, which sees two equal values in any stuck run
_BETWEEN = np.arange(1, _STRIDE, 7)  # the samples between those two at which it looks next


class StuckSensor:
    """Watches one channel, block after block. `ever_changed` says whether it has given two different values."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._last_run = 0  # how often the last value has come in a row
        self.ever_changed = False

    def find(self, values: np.ndarray, trap: np.ndarray | None = None) -> np.ndarray | None:
        """A mask of the stuck samples among the next `values`, or None if there are none.

        Give the `trap` where it is meant to move. A run is then stuck only if the trap moved during it, and a coarse
        digitiser is no excuse.
        """
        if not len(values):
            return None
        continues = self._last is None or values[0] == self._last
        carried, self._last = self._last_run if continues else 0, values[-1]
        if _has_no_long_run(values, carried):
            self._last_run = (
                1 if values[-1] != values[-2] else int(np.argmax(values[::-1][:STUCK_SAMPLES] != values[-1]))
            )
            self.ever_changed = True
            return None
        edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
        runs = np.diff(edges)
        runs[0] += carried
        self._last_run = int(runs[-1])
        self.ever_changed |= len(runs) > 1 or not continues
        stuck = runs >= STUCK_SAMPLES
        if trap is not None:
            stuck &= trap[edges[:-1]] != trap[edges[1:] - 1]
        elif stuck.any() and not stuck.all():
            stuck &= runs >= _USUAL_RUNS * runs[~stuck].mean()
        return stuck.repeat(np.diff(edges)) if stuck.any() else None


def _has_no_long_run(values: np.ndarray, carried: int) -> bool:
    """A quick proof that no run reaches `STUCK_SAMPLES`, where the first one began `carried` samples earlier."""
    if len(values) < STUCK_SAMPLES or (carried and values[0] == values[max(0, STUCK_SAMPLES - 1 - carried)]):
        return False
    sparse = values[::_STRIDE]
    (equal,) = (sparse[1:] == sparse[:-1]).nonzero()
    return not (equal.size and (values[_STRIDE * equal[:, None] + _BETWEEN] == sparse[equal, None]).all(axis=1).any())
