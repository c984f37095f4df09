"""A hopping run's holds and states as one flat table."""

from .protocols.hopping import HoppingDetail


def state_columns(detail: HoppingDetail | None) -> dict[str, list[object]]:
    """A row for each state of each hold, and one for each hold that is not used. A level is in its signal's unit."""
    rows = [
        (hold, index, state)
        for hold in (detail.holds if detail else [])
        for index, state in list(enumerate(hold.states)) or [(None, None)]
    ]
    columns: dict[str, list[object]] = {
        "hold": [hold.index for hold, _, _ in rows],
        "segment": [hold.segment for hold, _, _ in rows],
        "signal": [hold.signal for hold, _, _ in rows],
        "force": [hold.force for hold, _, _ in rows],
        "state": [index for _, index, _ in rows],
    }
    for name in ("level", "share", "lifetime"):
        estimates = [state and getattr(state, name) for _, _, state in rows]
        for key, heading in (("value", name), *((key, f"{name}_{key}") for key in ("low", "high", "verdict"))):
            columns[heading] = [estimate and getattr(estimate, key) for estimate in estimates]
    columns["visits"] = [state and state.visits for _, _, state in rows]
    columns["reason"] = [state.withheld if state else hold.reason for hold, _, state in rows]
    return columns
