"""Two series of files in one folder, such as u1.txt and f1.txt, which may be the two directions of pulling."""

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from glob import escape
from pathlib import Path
from typing import NamedTuple

from ...protocol.findings import FindingType
from ..findings import Notes
from ..names import words_in
from ..source import Arrays, protocol_named
from .direction import find_travel
from .files import RunFile

_LEAST_SHARE = 0.25  # of the files, in each series
# A lone f is not listed: it stands for forward beside r, and for folding beside u.
_DIRECTION_WORDS = {
    1: re.compile(r"u|unf.*|unzip.*|fw|fwd|for|forw.*|stretch.*|up|open.*|rip"),
    -1: re.compile(r"r|b|rev.*|ref|refold.*|relax.*|fold.*|re?zip.*|zip.*|bw|bwd|back.*|down|clos.*"),
}

ONE_DIRECTION = FindingType(
    "one_direction",
    cause="trap_motion",
    severity="warning",
    seen="The files form two series, {one} and {other}, yet the rows run the same way in all of them, so every pull "
    "was given one direction.",
    fix="If they are the two directions, sorted by position, name them with `--forward` and `--reverse`.",
    meaning="Two series of files all run the same way. Give them as `--forward` and `--reverse`.",
)


class Family(NamedTuple):
    """`direction` is what the names suggest: 1 for forward, -1 for reverse, and 0 for nothing."""

    glob: str
    paths: list[Path]
    direction: int = 0


def two_families(paths: Sequence[Path]) -> tuple[Family, Family] | None:
    """The two series whose names differ only in their numbers, if most files are in them; any forward one first."""
    by_shape: dict[Path, list[Path]] = defaultdict(list)
    for path in paths:
        by_shape[path.with_name(re.sub(r"\d+", "0", path.stem) + path.suffix)].append(path)
    large = [shape for shape, members in by_shape.items() if len(members) > _LEAST_SHARE * len(paths)]
    if len(large) != 2:
        return None
    one, other = large
    direction = _named_direction(one, other) - _named_direction(other, one)
    if direction < 0:
        one, other = other, one
    sign = int(direction != 0)
    return (
        Family(_glob(one, by_shape[one], paths), by_shape[one], sign),
        Family(_glob(other, by_shape[other], paths), by_shape[other], -sign),
    )


class DirectionCheck:
    """Notices two series of plain files whose rows all run one way, as they do once sorted by position."""

    def __init__(self, files: Sequence[RunFile], protocol: str) -> None:
        are_plain_pulls = protocol_named(protocol).has_directions and not any(file.direction for file in files)
        self._families = two_families([file.named for file in files]) if are_plain_pulls else None
        self._signs: set[int] = set()

    def see(self, first_table: Arrays) -> None:
        if self._families and len(self._signs) < 2:
            position = first_table["trap" if "trap" in first_table else "extension"]
            travel = find_travel(lambda: [position])
            self._signs |= {1, -1} if travel.turns else {travel.sign}

    def warn_if_one_way(self, notes: Notes) -> None:
        if self._families and self._signs in ({1}, {-1}):
            one, other = (Path(family.glob).name for family in self._families)
            if one == other:
                one, other = (str(Path(*Path(family.glob).parts[-2:])) for family in self._families)
            notes.warn(ONE_DIRECTION, one=one, other=other)


def _named_direction(shape: Path, other: Path) -> int:
    own_words = set(words_in(str(shape))) - set(words_in(str(other)))
    if own_words == {"b"} and "f" not in words_in(other.stem):
        return 0  # as in a.txt and b.txt
    return sum(sign for sign, words in _DIRECTION_WORDS.items() if any(map(words.fullmatch, own_words)))


def _glob(shape: Path, members: list[Path], paths: Sequence[Path]) -> str:
    """The plainest pattern that matches these files and none of the others."""
    neighbours = [path for path in paths if path.parent == shape.parent]
    for number in ("*", "[0-9]*", "*[0-9]"):
        name = escape(shape.stem).replace("0", number) + escape(shape.suffix)
        if sum(fnmatchcase(path.name, name) for path in neighbours) == len(members):
            break
    return str(Path(escape(str(shape.parent))) / name)
