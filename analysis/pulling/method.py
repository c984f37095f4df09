"""The state of a pulling run, and its result."""

from dataclasses import replace

import numpy as np

from ..block import Block
from ..checks.answer import failed
from ..method import Outcome
from ..setup import Setup
from ..sharing import Cache, Memo
from .checks.columns import movement_sums, swap_findings
from .checks.hooke import hooke_findings, hooke_sums
from .checks.motion import motion_findings
from .checks.samples import sample_findings
from .checks.scale import SCALE_ADVICE
from .cutting import PullCutter
from .detail import pull_in_progress
from .draft import Draft
from .grid import choose_grid
from .outcome import MoleculeOutcome, build_outcome, without_pulls
from .trap_range import common_range, without_wiggles
from .without_trap import SteadiedExtension, outcome_without_trap

_RECENT = 100  # pulls, whose range the pull in progress must cover


class Pulling:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._grid = choose_grid(setup)
        self._cutter = PullCutter(setup, self._grid)
        self._hooke_sums = np.zeros(6)
        self._movement_sums = np.zeros((3, 2))
        self._samples = 0
        self._trap_known, self._steadied = True, SteadiedExtension()
        self._molecules: Memo[MoleculeOutcome] = Memo()
        self._range_cache: Cache[tuple[float, float] | None] = Cache()
        self._outcome_cache: Cache[Draft] = Cache()

    def add(self, block: Block) -> None:
        self._cutter.add(block if block.trap_known else self._steadied.as_trap(block))
        self._samples += len(block)
        self._trap_known &= block.trap_known
        if block.trap_known:
            self._movement_sums += movement_sums(block)
        if block.measured == {"trap", "extension", "force"}:
            self._hooke_sums += hooke_sums(block)

    def gap(self) -> None:
        self._cutter.gap()

    def outcome(self, finished: bool) -> Outcome:
        """That of the whole pulls, with what changes from sample to sample added."""
        open_ramp = self._cutter.open_ramp
        in_progress = pull_in_progress(open_ramp) if open_ramp and self._trap_known and not finished else None
        outcome = self._outcome_of_pulls(finished)
        result = outcome.result
        assert result.pulling is not None
        changes = {
            "findings": result.findings + sample_findings(self._cutter, result.findings),
            "pulling": result.pulling.model_copy(update={"in_progress": in_progress}),
        }
        if impossible := hooke_findings(self._hooke_sums, self._setup):
            scale = failed("scale", *impossible).check
            changes["checks"] = [scale if check.name == "scale" else check for check in result.checks]
            changes["findings"] += impossible
            changes["advice"] = [SCALE_ADVICE]
        return replace(outcome, result=result.model_copy(update=changes)).outcome()

    def _outcome_of_pulls(self, finished: bool) -> Draft:
        """Worked out again only when the pulls have changed."""
        setup = self._setup
        settled, unsettled = self._cutter.close_run()
        if finished:
            settled, unsettled = settled + unsettled, []
        if not setup.settings.trust_calibration and (swapped := swap_findings(self._movement_sums)):
            return without_pulls(swapped, failed("scale", *swapped, advice=SCALE_ADVICE), setup)
        if resting := motion_findings(without_wiggles(settled + unsettled), self._samples, finished, setup):
            return without_pulls(resting, None, setup)
        if not self._trap_known:
            return outcome_without_trap(without_wiggles(settled + unsettled), self._steadied, setup, self._cutter.timed)

        # The pull in progress never sets the range, but it counts as soon as it has covered it.
        key = (len(settled), finished)
        trap_range = setup.range or self._range_cache.get(
            key, lambda: common_range(without_wiggles(settled)[-_RECENT:])
        )
        covering = [ramp for ramp in unsettled if trap_range and ramp.covers(*trap_range)]

        def build() -> Draft:
            ramps = without_wiggles(settled + covering)
            return build_outcome(
                ramps, len(ramps) - len(covering), setup, self._grid, self._cutter.timed, self._molecules
            )

        return self._outcome_cache.get((*key, *((r.first_sample, r.samples, r.faults) for r in covering)), build)
