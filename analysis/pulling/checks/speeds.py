"""Whether both directions were pulled at the same speeds."""

from ....protocol.findings import Finding
from ..works import DIRECTIONS, Works


def speed_findings(works: Works, paired: Works) -> list[Finding]:
    """`paired` are those of `works` that `pair_by_speed` keeps."""
    if len(paired) == len(works):
        return []
    if paired.fewest:
        consequence = f"Bennett's estimate and the profiles use the {len(paired)} pulls that pair up"
    else:
        direction = DIRECTIONS[paired.commoner_sign]
        consequence = f"Bennett's estimate does not hold, and the profiles use the {direction} pulls alone"
    message = (
        f"Forward and reverse pulls were made at different speeds, so {consequence}. Use the same speed both ways."
    )
    return [Finding(code="speed_mismatch", severity="warning", message=message)]
