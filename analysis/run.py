"""One run's analysis, from blocks of samples to the result document."""

import pickle
from collections.abc import Mapping
from copy import deepcopy
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from ..protocol.errors import Refusal, explain
from ..protocol.messages import CHANNELS, Start
from ..protocol.protocols import PROTOCOLS
from ..protocol.pull_trace import PullTrace
from ..protocol.reading import Reading
from ..protocol.result import Result, Trace
from .conversion import UnitConverter
from .document import make_document
from .method import Method, Outcome
from .molecule.landscape import Description, describe_molecule
from .pull_traces import PullTraces
from .setup import Setup
from .sharing import Cache, Records, copy_with
from .trace import TraceDownsampler

BLOCK = 65536
"""Samples are analysed in blocks of this size, so how they were cut into messages cannot matter."""

_MOST_PENDING_TABLES = 256  # beyond this they are joined, since a tiny table is mostly overhead


class Analysis:
    """Takes a run's samples in order and gives its result at any time. Use it from one thread at a time.

    `start` is the run's start message, as a model or a dict.
    """

    def __init__(self, start: Start | Mapping[str, Any]) -> None:
        try:
            self._setup = Setup.of(Start.model_validate(start))
        except ValidationError as error:
            raise Refusal("invalid_start", explain(error)) from None
        self._converter = UnitConverter(self._setup)
        self._method: Method = resolve_name(PROTOCOLS[self._setup.start.protocol].method)(self._setup)
        self._downsampler = TraceDownsampler(self._setup)
        self._molecule_cache: Cache[Description] = Cache()
        self._pulls_cache: Cache[PullTraces] = Cache()
        self._pending: Records[dict[str, np.ndarray]] = Records()
        self._channels: frozenset[str] | None = None
        self._analysed_samples = 0
        self._pending_samples = 0
        self._gaps = 0
        self._finished = False
        self._final_reading: Reading | None = None
        self._shares_caches = False

    @property
    def samples(self) -> int:
        """How many have been added."""
        return self._analysed_samples + self._pending_samples

    def update(self, data: Mapping[str, ArrayLike]) -> None:
        """Add samples by channel, in the run's units. Raises a `Refusal`, with nothing added, if they do not fit."""
        table, shapes = {}, set()
        for name, values in data.items():
            if name in CHANNELS:
                table[name] = array = _private_array(values)
                shapes.add(array.shape)
        new_channels = table.keys() != self._channels
        if new_channels:
            self._setup.start.check_channels(data.keys())
        shape = shapes.pop()
        if shapes or len(shape) != 1:
            raise Refusal("invalid_samples", "channels must be one-dimensional arrays of the same length")
        self._stop_sharing_caches()
        if new_channels:
            self._analyse_pending()
            self._channels = frozenset(table)
        self._queue(table, shape[0])

    def gap(self) -> None:
        """Say that samples are missing here. A pull or a release that they cut is left out."""
        self._stop_sharing_caches()
        self._analyse_pending()
        self._gaps += 1
        self._method.gap()

    def finish(self, reading: Reading | None = None) -> None:
        """Say that the run is over, so that its last segment counts as complete.

        For a run from files, `reading` is the whole account of how they were read; it replaces that of `start`.
        """
        self._final_reading = reading
        self._finished = True

    def snapshot(self) -> "Analysis":
        """A cheap, independent copy, whose result another thread can work out while this one is updated."""
        # Joined once here, pending samples are not joined afresh by every snapshot.
        if len(self._pending) > 1:
            self._pending = Records([self._pending_table()])
        copy = deepcopy(self)
        copy._shares_caches = True
        return copy

    def result(self) -> Result:
        """The result document for every sample so far, as a pydantic model.

        Pass it to `workscape.client.Result` for arrays, tables and plots. That one's profiles are tilted by a force
        in pN, whereas the document's own `tilted()` takes a slope in kT per nm.
        """
        outcome = self._outcome()
        self._pulls_cache.get(self._progress, lambda: outcome.traces or PullTraces())
        return make_document(
            outcome,
            describe_molecule(outcome, self._setup, self._molecule_cache),
            self._setup,
            reading=self._final_reading or self._setup.start.reading,
            samples=self.samples,
            gaps=self._gaps,
            finished=self._finished,
        )

    def pull(self, index: int) -> PullTrace:
        """The pull with this `index` in the result's table, used or not. Raises a `Refusal` if there is none."""
        return pulls_of(self).get(index)

    def trace(self) -> Trace:
        """The latest samples, downsampled for display."""
        downsampler = deepcopy(self._downsampler)
        if self._pending_samples:
            downsampler.add(deepcopy(self._converter).convert(self._pending, self._analysed_samples))
        return downsampler.trace()

    @property
    def _progress(self) -> tuple[int, int, bool]:
        return self.samples, self._gaps, self._finished

    def _outcome(self) -> Outcome:
        snapshot = self.snapshot()
        snapshot._analyse_pending()
        return snapshot._method.outcome(self._finished)

    def _queue(self, table: dict[str, np.ndarray], count: int) -> None:
        """Analyse each block that these `count` samples fill, and keep the rest pending."""
        while count >= (room := BLOCK - self._pending_samples):
            self._pending.append({name: values[:room] for name, values in table.items()})
            self._pending_samples = BLOCK
            self._analyse_pending()
            table = {name: values[room:] for name, values in table.items()}
            count -= room
        if count:
            self._pending.append(table)
            self._pending_samples += count
        if len(self._pending) > _MOST_PENDING_TABLES:
            self._pending = Records([self._pending_table()])

    def _stop_sharing_caches(self) -> None:
        """A snapshot that takes samples of its own must stop sharing cached estimates with its original."""
        if self._shares_caches:
            self._method, self._molecule_cache = pickle.loads(pickle.dumps(self._method)), Cache()
            self._pulls_cache = Cache()
            self._shares_caches = False

    def _pending_table(self) -> dict[str, np.ndarray]:
        if len(self._pending) == 1:
            return self._pending[0]
        return {name: np.concatenate([table[name] for table in self._pending]) for name in self._pending[0]}

    def _analyse_pending(self) -> None:
        if not self._pending_samples:
            return
        block = self._converter.convert(self._pending, self._analysed_samples)
        self._pending = Records()
        self._analysed_samples, self._pending_samples = self.samples, 0
        self._downsampler.add(block)
        self._method.add(block)


def pulls_of(analysis: Analysis) -> PullTraces:
    """All of its pulls, for a service that keeps them after the analysis has gone."""
    return analysis._pulls_cache.get(analysis._progress, lambda: analysis._outcome().traces or PullTraces())


def under_start(analysis: Analysis, start: Start) -> Analysis | None:
    """As if it had begun with `start`, or None if the samples must be taken again for that."""
    setup = analysis._setup
    if start == setup.start:
        return analysis
    return copy_with(analysis, setup, Setup.of(start)) if start.differs_only_in_late_settings(setup.start) else None


def _private_array(values: ArrayLike) -> np.ndarray:
    """An array that the caller cannot change afterwards."""
    if type(values) is np.ndarray and type(values.base) is bytes and values.dtype.kind in "fi":
        return values  # a view of bytes is read-only already
    array = np.asarray(values)
    if array.dtype.kind not in "fi":
        return array.astype(np.int64 if array.dtype.kind in "ub" else float)
    return array.copy()
