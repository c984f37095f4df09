"""Every check on an umbrella run, made once for the findings, the advice and the detail."""

from collections.abc import Iterator

import numpy as np

from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, not_checked, passed, unjudged
from ...checks.noise import Cause
from ..motion import Motion
from ..profiles import Estimates
from ..screening import ScreeningLog
from ..selection import Exclusion
from ..used_windows import UsedWindows
from .assumptions import gaussian_windows, non_gaussian_finding, several_axes_finding
from .calibration import StiffnessFit, fit_stiffness, force_channel_answer, recalibrate, stiffness_finding
from .chi_squared import GradientChiSquared, gradient_chi_squared
from .consistency import inconsistency_finding, inconsistent_span, method_difference, method_finding
from .coverage import Gap, find_gaps, gap_finding, period_findings
from .drift import drift_finding, find_drift, held_windows
from .exclusions import exclusion_findings
from .hysteresis import Hysteresis, hysteresis_finding, measure_hysteresis
from .noise import diagnose, noise_answers
from .samples import sample_findings
from .sampling import (
    bin_findings,
    bins_too_wide,
    few_hops_finding,
    undersampled_windows,
    undersampling_finding,
    windows_short_of_hops,
)
from .scale import scale_answer
from .straight_lines import StraightLines, straight_lines
from .tether import tether_answer
from .widths import measure_populations, measure_widths

_SLOW_DOWN = Advice(code="slow_down", message="Hold each window longer, or sweep more slowly, in a new run.")
_SETTLE = Advice(code="let_settle", message="Let the instrument settle and start a new run, or skip the drifting part.")


def input_findings(log: ScreeningLog, exclusions: list[Exclusion | None], used_samples: int) -> Iterator[Finding]:
    """Those that need no estimate."""
    yield from sample_findings(log, used_samples)
    yield from exclusion_findings(log, exclusions, used_samples)


class Checks:
    """Windows are numbered by their place among those used. With `off_axis`, none is compared with another."""

    def __init__(self, used: UsedWindows, estimates: Estimates, motion: Motion) -> None:
        curves, fluctuation = estimates.curves, estimates.curves.get("fluctuation")
        self._used = used
        self.off_axis = estimates.off_axis
        self.gaussian = gaussian_windows(used)
        self.drift = find_drift(used)
        self.undersampled = undersampled_windows(used)
        self.short_of_hops = windows_short_of_hops(used)
        self.gaps: list[Gap] = find_gaps(used) if curves else []
        fluctuation_is_whole = fluctuation is not None and bool(np.isfinite(fluctuation.energy).all())
        self.bridged = fluctuation_is_whole and any(gap.empty for gap in self.gaps)

        self.wide_bins = False
        self.hysteresis: Hysteresis | None = None
        self.chi_squared: GradientChiSquared | None = None
        self.lines: StraightLines | None = None
        self.inconsistent_span: tuple[float, float] | None = None
        self.stiffness: StiffnessFit | None = None
        self.method_difference: float | None = None
        if not self.off_axis:
            self.wide_bins = bins_too_wide(used)
            self.hysteresis = measure_hysteresis(used)
            self.chi_squared = gradient_chi_squared(used)
            self.lines = straight_lines(used)
            self.inconsistent_span = inconsistent_span(used, self.chi_squared, self.lines)
            self.stiffness = fit_stiffness(used, self.lines)
            self.method_difference = method_difference(curves["desa"], curves["wham"], used.setup.target)

        self.widths = measure_widths(used, self.off_axis)
        self._populations = None
        self._cause: Cause = "none"
        if self.widths is not None and (self.widths.wrong or (self.widths.suspect and self.inconsistent_span)):
            self._populations = None if self.off_axis else measure_populations(used, self.widths)
            self._cause = diagnose(used, self.widths, self._populations, motion, drifts=self.drift is not None)
        if self._cause == "too_loud" and self.inconsistent_span and self.undersampled:
            self._cause = "none"  # a slow hidden state widens windows too, and explains all three

    @property
    def widths_are_right(self) -> bool:
        return self.widths is not None and self.widths.right

    def answers(
        self, log: ScreeningLog, exclusions: list[Exclusion | None], from_instrument: bool, finished: bool
    ) -> list[Answer]:
        """The likeliest cause comes first. A wrong scale upsets every other check, so they are not made."""
        used, channels = self._used, force_channel_answer(log)
        scale = scale_answer(used, log, from_instrument, self.widths)
        if channels is not None and channels.check.name == "scale":
            scale = channels
        if scale.failed:
            return [scale, *unjudged("umbrella", scale)]
        calibration, fluctuations = noise_answers(
            used, self.widths, self._populations, self._cause, log.derived_extension
        )
        if self._cause == "none" and self.stiffness is not None and self.stiffness.mismatch:
            finding = stiffness_finding(self.stiffness.ratio, "Drift, detector noise and filtering do this too.")
            calibration = failed("calibration", finding, advice=recalibrate())
        calibration = channels or calibration
        return [
            scale,
            tether_answer(used, exclusions, from_instrument),
            calibration,
            fluctuations,
            self._equilibrium(comparable=self._cause == "none" and channels is None and not fluctuations.failed),
            self._drift(),
            self._overlap(finished),
        ]

    def other_findings(self) -> Iterator[Finding]:
        """Those that belong to no check."""
        used = self._used
        yield from period_findings(used)
        yield from bin_findings(used, self.wide_bins)
        if not all(self.gaussian):
            yield non_gaussian_finding(used, self.gaussian, only_method=self.off_axis or self.bridged)
        if self.off_axis:
            yield several_axes_finding()

    def _equilibrium(self, comparable: bool) -> Answer:
        """Windows of the wrong width cannot agree, so their disagreement says nothing about the molecule."""
        used, findings = self._used, []
        if comparable and self.inconsistent_span is not None:
            findings.append(inconsistency_finding(self.inconsistent_span, used.setup))
        if self.hysteresis is not None and self.hysteresis.significant:
            findings.append(hysteresis_finding(self.hysteresis, used.setup))
        advice = _SLOW_DOWN if findings else None
        if comparable and self.method_difference is not None:
            findings.append(method_finding(self.method_difference))
        if self.undersampled:
            findings.append(undersampling_finding(used, self.undersampled))
        elif self.short_of_hops:
            findings.append(few_hops_finding(used, self.short_of_hops))
        if findings:
            return failed("equilibrium", *findings, advice=advice)
        if not comparable:
            return not_checked("equilibrium", "Windows cannot be compared until their widths are right.")
        if self.lines is None or not len(self.lines.pairs):
            return not_checked("equilibrium", "No two windows overlap enough to be compared.")
        return passed("equilibrium", "Overlapping windows see one landscape, and each has enough independent samples.")

    def _drift(self) -> Answer:
        if self.drift is not None:
            return failed("drift", drift_finding(self.drift, self._used), advice=_SETTLE)
        if self.hysteresis is not None and not self.hysteresis.significant:
            return passed("drift", "The mean force is the same going up and coming back down.")
        if held_windows(self._used):
            return passed("drift", "The extension does not creep while the trap rests. Slower drift needs a pass back.")
        return not_checked("drift", "The trap never rests for long, and no pass back rules drift out.")

    def _overlap(self, finished: bool) -> Answer:
        if self.gaps:
            return failed("overlap", gap_finding(self._used, self.gaps, self.bridged, finished))
        if self._used.at_one_position:
            return not_checked("overlap", "There is only one trap position.")
        if self.off_axis:
            return not_checked("overlap", "The trap moves along several axes, and overlap is measured along one.")
        return passed("overlap", "Each window shares enough samples with the next.")
