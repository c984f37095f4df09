"""How a pulling run is shown."""

from collections.abc import Iterator
from typing import Any

from ...protocol.estimate import Interval
from ...protocol.folding import naming
from ...protocol.protocols.pulling import PullingDetail, PullRow, RipRow
from ...protocol.wording import counted
from ..display import Column, DataTable, Display
from ..numbers import WHOLE_SYSTEM, Quantity, Section, count, quantity, rounded, section
from ..style import Figure
from ..view import method_label, with_unit
from .curves import force_curves, range_figure, trap_span, work_distributions
from .rips import branches_figure, first_rip_forces, rates_figure, rip_forces_figure

_MOST_RIPS_LISTED = 12
_DID_NOT_CROSS = {"force_limit", "not_refolded", "not_unfolded", "other_state"}  # codes of findings
_METHODS = {
    "bar": "Bennett's method",
    "jarzynski_forward": "Jarzynski's equality, from forward pulls",
    "jarzynski_reverse": "Jarzynski's equality, from reverse pulls",
}
_FIRST_RIP = ("force", "step", "contour")


class PullingDisplay(Display[PullingDetail]):
    under_load = True
    draws_segments = True

    def amount(self) -> str:
        return self.result.pulls.in_words() if self.result.pulls else ""

    def sections(self) -> Iterator[Section]:
        has_folding_energy = bool(self.result.leading and self.result.leading.name == "folding.delta_g0")
        yield section("Rips", [*self._rip_forces(), *self._each_rip()], background=has_folding_energy)
        folding = self.result.folding
        rates_spoilt = folding is not None and folding.x_unfold.verdict == "unreliable"
        if self.detail.rates and (barrier := self.detail.rates.barrier) and not rates_spoilt:
            rows = [
                quantity("Height", barrier.height, self.unit, self.scale, "Dudko–Hummer–Szabo"),
                quantity("Distance", barrier.distance, self.length),
                quantity("Unfolding rate, log10 of 1/s", barrier.log10_rate, ""),
            ]
            yield section("Barrier at zero force, from the rates", rows, background=True)
        delta_f, best = self.result.delta_f, self.result.recommended.delta_f or ""
        note = f"by {_METHODS.get(best, best)}{self.span()}"
        rows = [quantity(naming("delta_f").label, delta_f.get(best), self.unit, self.scale, note)]
        rows += [
            quantity(method_label(name), each, self.unit, self.scale, each.verdict) for name, each in delta_f.items()
        ]
        yield section(f"ΔF of {WHOLE_SYSTEM}", rows, background=True)

    def _rip_forces(self) -> Iterator[Quantity | None]:
        for name, forces in first_rip_forces(self.detail).items():
            label = f"{'Mean first' if forces.pulls > 1 else 'First'} {name} force"
            note = f"{counted(forces.pulls, 'pull')}, {forces.mean.verdict}. {forces.caveat or ''}"
            yield quantity(label, forces.mean, self.force, note=note.rstrip(". "))

    def _each_rip(self) -> Iterator[Quantity | None]:
        if sum(pull.rip_count for pull in self.detail.table) > _MOST_RIPS_LISTED:
            return
        for pull in self.detail.table:
            for rip in pull.rips:
                step = quantity("step", Interval(value=rip.step, low=rip.step_low, high=rip.step_high), self.length)
                released = Interval(value=rip.contour, low=rip.contour_low, high=rip.contour_high)
                sizes = filter(None, [step, quantity("contour", released, self.length)])
                error = rip.force_error or 0.0
                force = Interval(value=rip.force, low=rip.force - error, high=rip.force + error)
                note = ", ".join(f"{size.label} {size}" for size in sizes)
                yield quantity(f"Pull {pull.index} {rip.kind}s at", force, self.force, note=note)

    def data(self) -> Iterator[Quantity | None]:
        detail = self.detail
        if pulls := self.result.pulls:
            yield from (count("Forward pulls", pulls.forward), count("Reverse pulls", pulls.reverse))
            yield count("Excluded pulls", pulls.excluded or None)
        yield _each_way("Effective pulls", detail.forward.effective_pulls, detail.reverse.effective_pulls, 1, "")
        delta_f = self.result.delta_f.get(self.result.recommended.delta_f or "")
        if not (delta_f and delta_f.verdict == "unreliable"):  # dissipation is the work beyond ΔF
            lost = detail.forward.dissipation, detail.reverse.dissipation
            yield _each_way("Dissipation", *lost, self.scale, self.unit)
        if detail.overlap is not None:
            yield Quantity(label="Overlap of work", value=f"{detail.overlap:.2f}", note="from 0 to 1")
        if crooks := detail.crooks:
            yield quantity("Crooks slope", crooks.slope, "", note="fits 1" if crooks.consistent else "should be 1")

    def figures(self) -> Iterator[Figure | None]:
        for draw in (force_curves, branches_figure, rip_forces_figure, rates_figure):
            yield draw(self.result, self.detail)
        yield work_distributions(self.result, self.detail, self.view)

    def downloads(self) -> dict[str, str]:
        return {"work": "Work of each pull"} | (
            {"rips": "Rips"} if any(pull.rips for pull in self.detail.table) else {}
        )

    def range_figure(self) -> Figure | None:
        return range_figure(self.result, self.detail)

    def columns(self) -> Iterator[Column]:
        if len(self.result.molecules) > 1:
            yield Column("Molecule", lambda pull: pull.molecule)
        yield Column("Direction", lambda pull: pull.direction and pull.direction.capitalize())
        yield Column(f"Work ({self.unit})", self._work, "two_decimals")
        if any(pull.rip_count for pull in self.detail.table):
            yield Column("Rips", lambda pull: pull.rip_count)
            yield Column(
                f"First rip ({self.force})", lambda pull: pull.rips[0].force if pull.rips else None, "two_decimals"
            )
        yield Column(f"Speed ({self.length}/s)", lambda pull: pull.speed, "short")
        yield Column("Samples", lambda pull: pull.samples, "count")

    def in_progress(self) -> str:
        if (pull := self.detail.in_progress) is None:
            return ""
        work = f"{rounded(self.scale * pull.work, 1)} {self.unit}"
        return f"In progress: {pull.direction}, at {with_unit(pull.trap, self.length)}, with {work} of work so far."

    def leading_note(self) -> str:
        best = self.result.recommended.delta_f
        if self.result.leading and self.result.leading.name == f"delta_f.{best}":
            return f"ΔF of {WHOLE_SYSTEM}{self.span()}, by {_METHODS.get(best or '', best)}"
        return ""

    def verdict_meaning(self) -> str:
        rips_only = self.result.verdict == "provisional" and self.detail.along == "extension"
        return "Rips only: a free energy needs the stiffness." if rips_only else ""

    def span(self) -> str:
        return trap_span(self.result, self.detail)

    def chosen_settings(self) -> dict[str, str]:
        span = self.detail.range
        return super().chosen_settings() | (
            {"range used": f"{span[0]:.6g} to {span[1]:.6g} {self.length}"} if span else {}
        )

    def methods(self) -> Iterator[str]:
        has_delta_f = any(estimate.value is not None for estimate in self.result.delta_f.values())
        if has_delta_f and any(finding.code in _DID_NOT_CROSS for finding in self.result.findings):
            yield "pulls_that_did_not_cross"
        if rates := self.detail.rates:
            yield from ("rates_from_pulls", "barrier_from_the_rates") if rates.barrier else ("rates_from_pulls",)

    def _work(self, pull: PullRow) -> float | None:
        return pull.work and self.scale * pull.work

    def _first_rips(self) -> dict[str, list[Any]]:
        firsts = [pull.first_rip for pull in self.detail.table]
        sizes = {f"rip_{name}": [rip and getattr(rip, name) for rip in firsts] for name in _FIRST_RIP}
        return {"rip_count": [pull.rip_count for pull in self.detail.table], **sizes}

    def _pull_fields(self, *names: str) -> dict[str, list[Any]]:
        return {name: [getattr(pull, name) for pull in self.detail.table] for name in names}

    def pulls_table(self) -> DataTable:
        """Every field of each pull, with the first rip in place of the list of rips."""
        return DataTable(
            self._pull_fields(*(name for name in PullRow.model_fields if name != "rips")) | self._first_rips()
        )

    def work_table(self) -> DataTable:
        """Each pull with its first rip, and the work over the range on molecule, handles and trap together."""
        columns = self._pull_fields("index", "segment", "direction")
        columns["work"] = [self._work(pull) for pull in self.detail.table]
        columns |= self._pull_fields("speed", "samples", "excluded", "reason") | self._first_rips()
        columns |= self._pull_fields("molecule")
        if (reading := self.result.reading) and reading.file_count > 1:
            columns["file"] = reading.file_names(columns["segment"])
        units = {"work": self.unit, "speed": "nm/s", "rip_force": self.force}
        return DataTable(columns, units | {"rip_step": self.length, "rip_contour": self.length})

    def rips_table(self) -> DataTable:
        """Each listed rip of each pull, in order of time. `contour` is empty without the `chain` setting."""
        listed = [(pull, rip) for pull in self.detail.table for rip in pull.rips]
        of_pull = {"pull": "index", "molecule": "molecule", "direction": "direction", "excluded": "excluded"}
        columns = {name: [getattr(pull, field) for pull, _ in listed] for name, field in of_pull.items()}
        columns |= {name: [getattr(rip, name) for _, rip in listed] for name in RipRow.model_fields}
        units = {name: self.length for name in RipRow.model_fields if name != "kind"}
        return DataTable(columns, units | dict.fromkeys(("force", "force_error", "drop"), self.force))

    tables = {"pulls": pulls_table, "work": work_table, "rips": rips_table}


def _each_way(label: str, forward: float | None, reverse: float | None, factor: float, unit: str) -> Quantity | None:
    known = {way: value for way, value in (("forward", forward), ("reverse", reverse)) if value is not None}
    text = ", ".join(rounded(factor * value, 1) for value in known.values())
    return Quantity(label=label, value=text, unit=unit, note=", ".join(known)) if known else None
