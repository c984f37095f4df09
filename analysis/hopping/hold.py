"""One hold: its samples are stored until they hold enough hops, then fitted, added to a tally and forgotten."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...estimators.hops.baseline import fit_moving_hops
from ...estimators.hops.fit import HopFit
from ...estimators.hops.model import HopModel
from ...estimators.hops.scatter import Scatter, rebinned
from ...estimators.hops.tally import Tally
from ...protocol.protocols.hopping import Signal
from ..setup import Setup, round_width
from ..sharing import Shared
from ..stuck import StuckSensor
from .cutting import Piece
from .samples import Channels, SampleStore, lasting_jump, length_of, part_of

_AMPLE_LIFETIME = 128  # stored samples; with more than this the store is thinned instead of emptied
_SHORT_LIFETIME = 32
_ENOUGH_VISITS = 20  # to each state, for a fit to be final
_CLEARER = 1.5  # times as many spreads between its levels, for a later channel to become the signal
_CLOCK_SPAN = 256  # samples over which time stamps are compared, since real ones repeat and step back
_EXCERPT_POINTS = 2000
_EXCERPT_HOPS = 30


class SignalExcerpt(NamedTuple):
    """A piece of the signal for display: its samples' numbers in the hold, its values, and the fitted level."""

    sample: np.ndarray
    value: np.ndarray
    level: np.ndarray


@dataclass(frozen=True)
class Hold(Shared):
    """`tally` has the channels `names`, and is None where no states were found. `interval` is in s.

    `slack` says that there was no tether, and `broke` that it was lost during the hold.
    `feedback` and `steered` are as in a `Piece`. A hold with no states of its own may have a tally `continued` with
    those of the hold before. The histogram, `bins` and `counts`, is of the signal less its baseline.
    """

    index: int
    segment: int | None
    samples: int
    invalid: int
    stuck: int
    interval: float | None
    clock_interval: float | None
    slack: bool
    broke: bool
    feedback: bool
    steered: bool
    names: tuple[str, ...]
    signal: Signal
    tally: Tally | None
    continued: Tally | None
    bins: np.ndarray
    counts: np.ndarray  # by (batch, bin)
    variogram: np.ndarray | None

    def levels(self, name: str) -> np.ndarray | None:
        """A channel's level in each state, or None if it is not known."""
        return self.tally.levels[:, self.names.index(name)] if self.tally and name in self.names else None

    @property
    def drifts(self) -> bool:
        return self.tally is not None and self.tally.drifts(self.names.index(self.signal))

    @property
    def constant_force(self) -> bool:
        return self.feedback or self.signal == "trap" or (self.signal == "extension" and self._force_stays())

    def _force_stays(self) -> bool:
        """Whether a hop changes the force by so little that it changes the energy by under half a kT."""
        force, extension = self.levels("force"), self.levels("extension")
        return force is not None and extension is not None and bool(np.ptp(force) * np.ptp(extension) < 0.5)


class _FittedStore(NamedTuple):
    """The store, fitted. `values` end early where the tether `broke`."""

    signal: Signal
    values: np.ndarray
    fit: HopFit | None
    broke: bool
    stuck: int


class KnownStates(NamedTuple):
    """The states as a hold left them, at a stride of one of its samples."""

    signal: Signal
    model: HopModel


class OpenHold:
    """`known` are the latest states that were found: at first an earlier hold's, and then its own."""

    def __init__(
        self, index: int, first: Piece, measured: frozenset[str], known: KnownStates | None, setup: Setup
    ) -> None:
        self.known = known
        self._index, self._segment, self._slack = index, first.segment, first.slack
        self._measured, self._setup = measured, setup
        self._feedback = self._steered = False
        self._store = SampleStore(tuple(name for name in first.channels if name != "time"), first=0, spacing=1)
        self._scatters: dict[str, Scatter] = {}
        self._samples = self._invalid = self._stuck = 0
        self._clock = np.zeros(2)  # seconds, and the samples that they cover
        self._signal: Signal | None = None  # once it is settled
        self._guess: HopModel | None = None  # at a stride of one of the hold's samples
        self._tally: Tally | None = None
        self._shown: SignalExcerpt | None = None
        self._broke = False

    def add(self, piece: Piece) -> None:
        channels, self._feedback, self._steered = piece.channels, piece.feedback, piece.steered
        if self._slack:
            self._samples += length_of(channels)
            return
        while length_of(channels) and not self._broke:
            room = self._store.room
            self._take(part_of(channels, 0, room))
            channels = part_of(channels, room)
            if not self._store.room:
                self._make_room()

    def gap(self) -> None:
        self._store.gap()

    def close(self) -> tuple[Hold, SignalExcerpt]:
        fitted = self._fit_store()
        self._settle(fitted)
        signal, scatter = fitted.signal, self._scatters.get(fitted.signal)
        bins, counts = scatter.histogram(self._samples) if scatter else (np.empty(0), np.empty((0, 0), np.int64))
        if self._tally and len(bins) > 1 and self._tally.drifts(channel := self._store.names.index(signal)):
            counts = rebinned(bins, counts, bins, _baseline_of_batches(self._tally, channel, counts))
        rate = self._setup.start.sample_rate
        clock = float(self._clock[0] / self._clock[1]) if self._clock[0] > 0 else None
        hold = Hold(
            index=self._index,
            segment=self._segment,
            samples=self._samples,
            invalid=self._invalid,
            stuck=self._stuck,
            interval=1 / rate if rate else clock,
            clock_interval=clock,
            slack=self._slack,
            broke=self._broke,
            feedback=self._feedback,
            steered=self._steered,
            names=self._store.names,
            signal=signal,
            tally=self._tally,
            continued=None if self._tally else self._continued(fitted),
            bins=bins,
            counts=counts,
            variogram=scatter and scatter.variogram(self._samples),
        )
        return hold, self._shown or self._excerpt(fitted)

    def _take(self, channels: Channels) -> None:
        self._store.add(channels)
        self._samples += length_of(channels)
        self._invalid += int(np.count_nonzero(np.isnan(channels[self._store.names[0]])))
        for name in [self._signal] if self._signal else self._store.names:
            if name != "trap":
                self._scatter(name, channels[name])
        if "time" in channels and (span := min(_CLOCK_SPAN, length_of(channels) - 1)):
            steps = np.diff(channels["time"][::span])
            if (steps := steps[np.isfinite(steps)]).size:
                self._clock += np.median(steps) * len(steps), span * len(steps)

    def _scatter(self, name: str, values: np.ndarray) -> None:
        if name not in self._scatters:
            known = values[np.isfinite(values)]
            lag = min(32, len(known) // 4)
            noise = float(np.median(np.abs(known[lag:] - known[:-lag]))) if lag else 0.0
            if not noise > 0:
                return
            self._scatters[name] = Scatter(float(np.median(known)), round_width(noise / 8))
        self._scatters[name].add(values)

    def _make_room(self) -> None:
        """Thin the store while that loses nothing, and otherwise fit it for good."""
        fitted = self._fit_store()
        fit, store = fitted.fit, self._store
        if fit is None and self._tally is None:
            store.halve()
            return
        spacing = store.spacing
        if fit is not None:
            shortest, visits = fit.best.shortest_lifetime * fit.best.stride, fit.best.exits.sum(axis=0).min()
            if visits >= (5 if len(fit.model.level) == 2 else _ENOUGH_VISITS):
                self._signal, self._guess = fitted.signal, fit.model.at_stride(1 / (fit.best.stride * spacing))
            if shortest > (_AMPLE_LIFETIME if visits >= _ENOUGH_VISITS else _SHORT_LIFETIME) and not fitted.broke:
                store.halve()
                return
            self._signal, self._guess = fitted.signal, self._final_model(fit)
            spacing = 2 ** max(0, int(np.log2(shortest * spacing * 2 / _AMPLE_LIFETIME)))
        self._settle(fitted)
        self._store = SampleStore(store.names, first=self._samples, spacing=spacing)

    def _settle(self, fitted: _FittedStore) -> None:
        self._stuck += fitted.stuck * self._store.spacing
        if fitted.broke:
            self._broke = True
            self._samples = self._store.first + fitted.values.shape[1] * self._store.spacing
        if fitted.fit is None:
            return
        self.known = KnownStates(fitted.signal, self._final_model(fitted.fit))
        tally = self._tally_of(fitted.fit, fitted)
        self._tally = self._tally + tally if self._tally else tally
        if self._shown is None or fitted.values.shape[1] > _EXCERPT_POINTS:
            self._shown = self._excerpt(fitted)

    def _tally_of(self, fit: HopFit, fitted: _FittedStore) -> Tally:
        # Under feedback the force does not settle with the length, and its plain mean shows how far it lags.
        follows = np.array([not (self._feedback and name == "force") for name in self._store.names])
        return Tally.of(fit, fitted.values, follows, self._store.spacing)

    def _final_model(self, fit: HopFit) -> HopModel:
        """The model where the store ends, at a stride of one of the hold's samples."""
        return fit.model.rescaled(1, fit.baseline.flat[-1]).at_stride(1 / (fit.best.stride * self._store.spacing))

    def _continued(self, fitted: _FittedStore) -> Tally | None:
        """The tally with an earlier hold's states, since one long visit may fill a whole file of a trace."""
        if self.known is None or self.known.signal != fitted.signal or fitted.stuck:
            return None
        series = self._store.series(fitted.values[self._store.names.index(fitted.signal)])
        model = self.known.model.at_stride(self._store.spacing)
        fit = fit_moving_hops(series, self._setup.settings.states, model, anchored=True)
        return self._tally_of(fit, fitted) if fit and fit.best.time.sum() > len(series.values) / 2 else None

    def _fit_store(self) -> _FittedStore:
        """The fit of the first channel that might show the hops, unless a later one shows them far more clearly."""
        values = self._store.values()
        best: _FittedStore | None = None
        for signal in self._candidates():
            if best and best.fit and signal == "trap":
                break
            fitted = self._fit_channel(signal, values)
            if best is None or _clarity(fitted.fit) > _CLEARER * _clarity(best.fit):
                best = fitted
        assert best
        return best

    def _candidates(self) -> list[Signal]:
        if self._signal:
            return [self._signal]
        names = self._store.names
        if self._feedback:
            return ["extension" if "extension" in names else "trap"]
        return [cast(Signal, name) for name in ("force", "extension", "trap") if name in self._measured]

    def _fit_channel(self, signal: Signal, values: np.ndarray) -> _FittedStore:
        row = values[self._store.names.index(signal)]
        frozen = None if signal == "trap" else StuckSensor().find(row)
        frozen = np.zeros(len(row), dtype=bool) if frozen is None else frozen
        row = np.where(frozen, np.nan, row)
        guess = self._guess and self._guess.at_stride(self._store.spacing)

        def fit(length: int) -> HopFit | None:
            series = self._store.series(row[:length])
            return fit_moving_hops(series, self._setup.settings.states, guess, anchored=self._tally is not None)

        # A first hop also jumps far, so a jump counts as a break only after hops.
        end = lasting_jump(row)
        if end is not None and ((before := fit(end)) or self._tally):
            return _FittedStore(signal, values[:, :end], before, True, int(frozen[:end].sum()))
        return _FittedStore(signal, values, fit(len(row)), False, int(frozen.sum()))

    def _excerpt(self, fitted: _FittedStore) -> SignalExcerpt:
        """The latest few dozen hops, or else all that is stored."""
        values, fit = fitted.values[self._store.names.index(fitted.signal)], fitted.fit
        stride, level, length = 1, np.full(len(values), np.nan), len(values)
        if fit is not None:
            stride, weights = fit.best.stride, fit.best.posterior.weights
            level = np.where(weights.any(axis=1), fit.model.level[weights.argmax(axis=1)], np.nan)
            level += np.broadcast_to(fit.baseline, len(values))[::stride]
            length = int(len(level) * min(1, _EXCERPT_HOPS / max(fit.best.exits.sum(), 1)))
            length = min(max(length, _EXCERPT_POINTS), len(level))
        picked = np.arange(len(level) - length, len(level), max(1, -(-length // _EXCERPT_POINTS)))
        return SignalExcerpt(
            self._store.first + picked * stride * self._store.spacing, values[picked * stride], level[picked]
        )


def _baseline_of_batches(tally: Tally, channel: int, counts: np.ndarray) -> np.ndarray:
    """The baseline in the middle of each batch of a histogram's `counts`."""

    def middles(sizes: np.ndarray) -> np.ndarray:
        return (sizes.cumsum() - sizes / 2) / sizes.sum()

    return np.interp(middles(counts.sum(axis=1)), middles(tally.batches.time.sum(axis=1)), tally.baseline(channel))


def _clarity(fit: HopFit | None) -> float:
    """How many spreads lie between the outermost levels, of states that are each left at least twice."""
    if fit is None:
        return 0.0
    return fit.clarity * (1 if fit.best.exits.sum() > 3.5 else 1e-6)
