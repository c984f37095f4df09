"""Every check on an umbrella run, made once for the findings, the advice and the detail."""

from collections.abc import Iterator

import numpy as np

from ....protocol.findings import AdviceType, Finding
from ...checks.answer import Answer, failed, not_checked, passed, unjudged
from ...checks.noise import Cause
from ..motion import Motion
from ..profiles import WindowProfiles
from ..screening import ScreeningLog
from ..selection import LOST, Exclusion
from ..tether import tether_answer
from ..used_windows import UsedWindows
from ..wording import span_text
from .calibration import (
    StiffnessFit,
    energy_unit_answer,
    fit_stiffness,
    force_channel_answer,
    recalibrate,
    stiffness_finding,
)
from .consistency import (
    INCONSISTENT_WINDOWS,
    METHODS_DISAGREE,
    GradientChiSquared,
    gradient_chi_squared,
    inconsistent_span,
    method_difference,
)
from .coverage import Gap, find_gaps, gap_finding, period_findings
from .drift import HYSTERESIS, Hysteresis, drift_answer, find_drift, measure_hysteresis
from .noise import diagnose, noise_answers
from .sampling import (
    FEWEST_EFFECTIVE,
    SEVERAL_AXES,
    TOO_FEW_HOPS,
    TOO_FEW_SAMPLES,
    bin_findings,
    bins_too_wide,
    gaussian_windows,
    non_gaussian_finding,
    undersampled_windows,
    windows_short_of_hops,
)
from .scale import scale_answer
from .straight_lines import StraightLines, straight_lines
from .widths import measure_populations, measure_widths

SLOW_DOWN = AdviceType("slow_down", "Hold each window longer, or sweep more slowly, in a new run.")


class WindowChecks:
    """Windows are numbered by their place among those used. With `off_axis`, none is compared with another."""

    def __init__(self, used: UsedWindows, estimates: WindowProfiles, motion: Motion) -> None:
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
        """The checks' answers, the likeliest cause first. A wrong scale upsets the others, so they are not made."""
        used, channels = self._used, force_channel_answer(log)
        scale = energy_unit_answer(used, self.stiffness) or scale_answer(used, log, from_instrument, self.widths)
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
        tether = tether_answer(used, LOST in exclusions, from_instrument, all(self.gaussian))
        return [
            scale,
            tether,
            calibration,
            fluctuations,
            self._equilibrium(comparable=self._cause == "none" and channels is None and not fluctuations.failed),
            drift_answer(used, self.drift, self.hysteresis, tether),
            self._overlap(finished),
        ]

    def other_findings(self) -> Iterator[Finding]:
        """The findings that belong to no check."""
        used = self._used
        yield from period_findings(used)
        yield from bin_findings(used, self.wide_bins)
        if not all(self.gaussian):
            yield non_gaussian_finding(used, self.gaussian, only_method=self.off_axis or self.bridged)
        if self.off_axis:
            yield SEVERAL_AXES()

    def _equilibrium(self, comparable: bool) -> Answer:
        """Windows of the wrong width cannot agree, so their disagreement says nothing about the molecule."""
        used, findings = self._used, []
        if comparable and (where := self.inconsistent_span) is not None:
            findings.append(INCONSISTENT_WINDOWS(where=where, span=span_text(*where, used.setup)))
        if (loop := self.hysteresis) is not None and loop.significant:
            findings.append(HYSTERESIS(where=loop.where, area=abs(loop.area), span=span_text(*loop.where, used.setup)))
        advice = SLOW_DOWN() if findings else None
        if comparable and self.method_difference is not None:
            findings.append(METHODS_DISAGREE(difference=self.method_difference))
        if self.undersampled:
            findings.append(TOO_FEW_SAMPLES(fewest=FEWEST_EFFECTIVE, windows=used.named(self.undersampled)))
        elif self.short_of_hops:
            findings.append(TOO_FEW_HOPS(windows=used.named(self.short_of_hops)))
        if findings:
            return failed("equilibrium", *findings, advice=advice)
        if not comparable:
            return not_checked("equilibrium", "Windows cannot be compared until their widths are right.")
        if self.lines is None or not len(self.lines.pairs):
            return not_checked("equilibrium", "No two windows overlap enough to be compared.")
        return passed("equilibrium", "Overlapping windows see one landscape, and each has enough independent samples.")

    def _overlap(self, finished: bool) -> Answer:
        if self.gaps:
            return failed("overlap", gap_finding(self._used, self.gaps, self.bridged, finished))
        if self._used.at_one_position:
            return not_checked("overlap", "There is only one trap position.")
        if self.off_axis:
            return not_checked("overlap", "The trap moves along several axes, and overlap is measured along one.")
        return passed("overlap", "Each window shares enough samples with the next.")
