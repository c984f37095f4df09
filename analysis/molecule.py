"""From the tether's profile to the molecule's own."""

from typing import Any

from ..protocol.result import Result
from .method import Outcome
from .setup import Setup
from .sharing import Cache


def describe_molecule(outcome: Outcome, setup: Setup, cache: Cache[Any]) -> Result:
    return outcome.result
