"""Rips as columns, for CSV and for pandas."""

from typing import Any

from .protocols.pulling import PullingDetail, PullRow, RipRow

FORCE_COLUMNS = ("force", "force_error", "drop")


def rip_columns(detail: PullingDetail | None) -> dict[str, list[Any]]:
    """A row for each listed rip of each pull, in order of time."""
    listed = [(pull, rip) for pull in (detail.table if detail else []) for rip in pull.rips]
    of_pull = {"pull": "index", "molecule": "molecule", "direction": "direction", "excluded": "excluded"}
    columns = {name: [getattr(pull, field) for pull, _ in listed] for name, field in of_pull.items()}
    return columns | {name: [getattr(rip, name) for _, rip in listed] for name in RipRow.model_fields}


def first_rip_columns(pulls: list[PullRow]) -> dict[str, list[Any]]:
    """For each pull, its number of rips and the size of the first."""
    firsts = [pull.first_rip for pull in pulls]
    sizes = {f"rip_{name}": [rip and getattr(rip, name) for rip in firsts] for name in ("force", "step", "contour")}
    return {"rip_count": [pull.rip_count for pull in pulls], **sizes}
