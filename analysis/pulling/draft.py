"""A pulling run's result while it is being put together."""

from dataclasses import dataclass, field

from ...protocol.result import Result
from ..curve import Curve
from ..method import FOLDING_FREE_ENERGY, Outcome, Quotable
from .traces import PullTraces

_RIP_FORCES = [
    Quotable(f"pulling.{name}_forces.mean", f"Mean first {name} force", "pN") for name in ("unfolding", "refolding")
]


@dataclass(frozen=True)
class Draft:
    result: Result
    curves: dict[str, Curve] = field(default_factory=dict)
    landscape_from: str | None = None
    pulls: PullTraces | None = None

    def outcome(self) -> Outcome:
        result = self.result
        keys = "verdict checks findings advice folding delta_f profiles history recommended pulls molecule molecules"
        delta_f = Quotable(f"delta_f.{result.recommended.delta_f}", "Free-energy difference ΔF", "kT")
        return Outcome(
            detail=result.pulling,
            quotable=[FOLDING_FREE_ENERGY, delta_f, *_RIP_FORCES],
            curves=self.curves,
            landscape_from=self.landscape_from,
            traces=self.pulls,
            **{key: getattr(result, key) for key in keys.split()},
        )
