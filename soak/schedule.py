"""When the service and the broker are killed."""

import math
import random
from dataclasses import dataclass

# Seconds between kills in a long soak and in a short one, and the most kills at the short one's pace.
_PACE = {"service": (75.0, 25.0, 3), "broker": (150.0, 30.0, 2)}


@dataclass(frozen=True, order=True)
class Kill:
    """`target` dies `at` seconds into the soak, and is started again `down` seconds later."""

    at: float
    target: str
    down: float


def schedule(duration: float, seed: int) -> list[Kill]:
    """Spread over `duration` (s): 24 kills of the service and 12 of the broker in 30 minutes, and never none."""
    rng, kills = random.Random(seed), []
    for target, (long_pace, short_pace, most) in _PACE.items():
        count = max(math.ceil(duration / long_pace), min(most, math.ceil(duration / short_pace)))
        slot = 0.8 * duration / count
        for index in range(count):
            at = 0.15 * duration + slot * (index + rng.uniform(0, 0.75))
            kills.append(Kill(at, target, rng.uniform(0.1, 1) * min(5.0, slot / 8)))
    return sorted(kills)
