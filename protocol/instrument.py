"""The part of the result document that says what the instrument did beside the molecule, in pN, nm and seconds."""

from pydantic import BaseModel

from .estimate import Interval, Values


class Instrument(BaseModel):
    """What was fitted, and taken out of the data before the molecule's numbers were worked out.

    At each `time`, the trap stood `trap_zero` farther out than it read, measured from its mean over the run, and the
    force read `force_zero` too high, measured from the run's start. `apparent` is the shift of the trap that would
    explain the data at that moment by itself. `time` is in samples unless it is `clocked`.

    `mean_force_zero` is what was taken off the force on average; its doubt is in every interval. The force is recorded
    `delay` later than the position, and `drag` (pN s/nm) times the trap's velocity adds to it.
    """

    time: list[float] = []
    clocked: bool = True
    apparent: Values = []
    trap_zero: Values = []
    force_zero: Values = []
    mean_force_zero: Interval = Interval()
    delay: Interval | None = None
    drag: Interval | None = None
