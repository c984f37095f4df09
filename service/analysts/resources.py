"""How many analysts a machine has room for, and how much memory each may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ..config import Config

MB = 1_000_000
_FEWEST_ANALYSTS, _MOST_ANALYSTS = 2, 8
_MEMORY_PER_ANALYST = 2000 * MB  # of the machine's, for each analyst that is started for live runs
_SHARE_OF_MEMORY = 0.5  # for all the analysts together
_LEAST_BUDGET = 400 * MB
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def analyst_count(config: Config) -> int:
    """By default there is a spare one, even where it must share a core with the intake."""
    return config.analysts or max(_FEWEST_ANALYSTS, live_analyst_count(config))


def live_analyst_count(config: Config) -> int:
    """How many are worth starting for live runs. By default one core is left to the intake."""
    return config.analysts or max(1, min(_cores() - 1, _memory() // _MEMORY_PER_ANALYST, _MOST_ANALYSTS))


def analyst_budget(config: Config) -> int:
    """In bytes."""
    if config.analyst_memory:
        return config.analyst_memory * MB
    return max(_LEAST_BUDGET, int(_SHARE_OF_MEMORY * _memory() / analyst_count(config)))


def _cores() -> int:
    counts = [os.cpu_count() or 1]
    with suppress(AttributeError, psutil.Error):  # macOS has no affinity
        counts.append(len(psutil.Process().cpu_affinity() or ()) or counts[0])
    for quota, period in _cgroup_limits("", "cpu.max"):
        if quota.isdigit():
            counts.append(math.ceil(int(quota) / int(period)))
    return min(counts)


def _memory() -> int:
    """The machine's, or less if a container or a systemd unit sets a limit."""
    limits = [*_cgroup_limits("", "memory.max"), *_cgroup_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(int(limit) for (limit,) in limits if limit.isdigit())])


def _cgroup_limits(controller: str, name: str) -> Iterator[list[str]]:
    """The words of that file, in this process's group and each one above it. Version 2 names no controller."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    with suppress(OSError):
                        yield (_CGROUPS / controller / folder / name).read_text(encoding="utf-8").split()
