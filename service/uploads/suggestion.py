"""What an upload's names say about how to read it. It is only offered, for a person to check."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ...protocol.messages import CHANNELS
from ...protocol.protocols import PROTOCOLS
from ...protocol.wording import counted
from ...readers.assembly.families import two_families
from ...readers.assembly.files import is_clutter
from ...readers.source import ReadError
from .documents import Plan, Series, Suggestion
from .files import UploadedFiles

_LISTS_TRIED = 4  # of the smallest files, as a list of windows


def suggest(uploaded: UploadedFiles) -> Suggestion:
    choices: dict[str, Any] = {"protocols": list(PROTOCOLS), "channels": CHANNELS}
    names = [name for name in uploaded.paths if not is_clutter(Path(name))] or list(uploaded.paths)
    by_size = sorted(names, key=lambda name: uploaded.paths[name].stat().st_size)
    for name in by_size[:_LISTS_TRIED] if len(names) > 1 else []:
        with suppress(ReadError):
            windows = uploaded.select(plan := Plan(windows=name)).files
            return Suggestion(plan=plan, reason=f"{name} lists {counted(len(windows), 'umbrella window')}.", **choices)

    by_path = {Path(name): name for name in names}
    families = two_families(list(by_path)) if len(by_path) == len(names) else None
    if not families:
        return Suggestion(plan=Plan(files=names), **choices)
    one, other = (Series(pattern=each.glob, files=[by_path[path] for path in each.paths]) for each in families)
    reason = f"The files form two series: {len(one.files)} named {one.pattern} and {len(other.files)} named "
    reason += f"{other.pattern}. "
    if families[0].direction:
        plan = Plan(forward=one.files, reverse=other.files)
        reason += (
            "By their names, the first are forward (unfolding) pulls and the second reverse; check that this is so."
        )
    else:
        plan = Plan(files=names)
        reason += "If they are the two directions of pulling, say which is which."
    return Suggestion(plan=plan, reason=reason, series=[one, other], **choices)
