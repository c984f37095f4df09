"""Names of runs, and their MQTT topics."""

import re

from .errors import Refusal

NAME_PATTERN = r"^[A-Za-z0-9_-][A-Za-z0-9_.-]{0,63}$"
_NAME = re.compile(NAME_PATTERN)


def check_name(name: str) -> str:
    """Return the name of an instrument or a run, or raise a `Refusal`."""
    if not _NAME.fullmatch(name):
        raise Refusal(
            "invalid_name",
            f"{name[:80]!r} is not a valid name; use 1-64 of A-Z a-z 0-9 _ . - and do not start with a dot",
        )
    return name


def data_topic(instrument: str, run: str) -> str:
    return f"workscape/v1/{instrument}/{run}/data"


def ack_topic(instrument: str, run: str) -> str:
    return f"workscape/v1/{instrument}/{run}/ack"
