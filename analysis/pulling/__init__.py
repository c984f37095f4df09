"""The `pulling` protocol."""

from ...protocol.result import Result
from ..block import Block
from ..method import Outcome
from ..setup import Setup


class Pulling:
    def __init__(self, setup: Setup) -> None: ...

    def add(self, block: Block) -> None: ...

    def gap(self) -> None: ...

    def outcome(self, finished: bool) -> Outcome:
        return Outcome(Result(protocol="pulling"))
