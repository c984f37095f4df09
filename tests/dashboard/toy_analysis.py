"""The analysis and the display of the toy protocol, which a test installs as `workscape.tapping`."""

import numpy as np

from workscape.analysis.checks.answer import passed
from workscape.analysis.method import Outcome, Quotable
from workscape.figures.display import Column, DataTable, Display, columns_of
from workscape.figures.numbers import quantity, section
from workscape.figures.style import BLUE, Figure, axes_layout, line
from workscape.protocol.estimate import Estimate
from workscape.protocol.findings import FindingType
from workscape.protocol.protocols.tapping import TapDetail, TapRow

HARD_TAP = FindingType(
    "hard_tap",
    cause="range",
    severity="warning",
    seen="A tap of {force:.3g} pN does {work:.2f kT} of work in a nanometre.",
    fix="Tap gently, or raise `hardest_tap`.",
    asks_for=["hardest_tap"],
    meaning="A tap is harder than allowed.",
)


class Tapping:
    def __init__(self, setup):
        self.setup, self.peaks = setup, {}

    def add(self, block):
        for segment, part in block.segments():
            self.peaks[segment] = max(self.peaks.get(segment, -np.inf), part.force.max() * self.setup.kt)

    def gap(self):
        pass

    def outcome(self, finished):
        settings = self.setup.settings
        taps = [
            TapRow(index=index, force=force, excluded=index in settings.exclude)
            for index, force in enumerate(self.peaks.values())
        ]
        forces = np.array([tap.force for tap in taps if not tap.excluded])
        if len(forces) < 2:
            return Outcome(detail=TapDetail(taps=taps))
        half = 2 * forces.std(ddof=1) / len(forces) ** 0.5
        mean = Estimate(value=forces.mean(), low=forces.mean() - half, high=forces.mean() + half, verdict="converged")
        hardest = forces.max()
        return Outcome(
            detail=TapDetail(taps=taps, mean_force=mean),
            verdict="converged",
            quotable=[Quotable("tapping.mean_force", "Mean force of a tap", "pN")],
            checks=[passed("scale", "The taps are of a possible size.").check],
            findings=[HARD_TAP(force=hardest, work=hardest / self.setup.kt)] if hardest > settings.hardest_tap else [],
        )


class TapDisplay(Display):
    def sections(self):
        yield section("Taps", [quantity("Mean of the taps", self.detail.mean_force, self.force)])

    def figures(self):
        data = [line(range(len(self.detail.taps)), [tap.force for tap in self.detail.taps], "Taps", BLUE)]
        yield Figure(name="taps", title="Force of each tap", data=data, layout=axes_layout("Tap", "Force (pN)"))

    def columns(self):
        yield Column("Peak (pN)", lambda tap: tap.force, "two_decimals")

    def downloads(self):
        return {"taps": "Every tap"}

    def taps_table(self):
        return DataTable(columns_of(self.detail.taps), {"force": self.force})

    tables = {"taps": taps_table}
