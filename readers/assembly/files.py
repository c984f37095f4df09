"""The files of a run, in order."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from ...protocol.wording import say
from ..formats.memory import MemoryTable
from ..options import Options, Pattern
from ..source import ReadError, protocol_named

_CLUTTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini|.*\.(tdms_index|tmp|part)", re.IGNORECASE)


@dataclass(frozen=True)
class RunFile:
    """One file. `direction` is 1 for a forward pull and -1 for a reverse one; a window has its `bias`.

    Where it is a table `in_memory`, `path` is only its name. An uploaded file is `known_as` another name than its
    path's, which is only ever used as text.
    """

    path: Path
    direction: int = 0
    bias: tuple[float, float] | None = None  # centre and stiffness
    in_memory: MemoryTable | None = field(default=None, compare=False)
    known_as: str | None = None

    @property
    def named(self) -> Path:
        """What the user calls it. It is for sorting and comparing, and is never opened."""
        return self.path if self.known_as is None else Path(self.known_as)


class FileList:
    """A fixed list of files. Where `one_segment_each`, each is a segment of its own."""

    def __init__(self, files: Sequence[RunFile]) -> None:
        self.files = list(files)
        self.one_segment_each = len(files) > 1 or any(file.direction or file.bias for file in files)

    def __iter__(self) -> Iterator[RunFile]:
        return iter(self.files)

    def wait_for_growth(self, file: RunFile) -> Callable[[], bool] | None:
        """What to call at the end of a file that may still grow."""
        return None


def is_clutter(path: Path) -> bool:
    """Whether a file in a folder is the system's or a program's own, with no data."""
    return bool(_CLUTTER.fullmatch(path.name))


def in_reading_order(files: list[RunFile]) -> list[RunFile]:
    """The files in the order in which a folder of them would be read."""
    if any(file.direction for file in files):
        return _interleaved(files)
    return sorted(files, key=lambda file: _natural_order(file.named))


def _natural_order(path: Path) -> list[list[str | int]]:
    """The order in which pull2 comes before pull10."""
    key = []
    for name in path.parts:
        pieces = re.split(r"(\d+)", name.casefold())
        key.append([int(piece) if piece.isdecimal() else piece for piece in pieces])
    return key


def _expand(pattern: Pattern) -> list[Path]:
    """A file, the files in a folder, or those that match a glob, which Windows' shells leave to us."""
    path = Path(pattern).expanduser()
    if path.is_file():
        return [path]
    found = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    return sorted((each for each in found if each.is_file() and not is_clutter(each)), key=_natural_order)


def given_patterns(files: Sequence[Pattern], options: Options) -> list[tuple[Pattern, int]]:
    """Each name or glob that the user gave, with its direction."""
    pulls: list[tuple[Pattern, int]] = []
    for given, direction in ((options.forward, 1), (options.reverse, -1)):
        patterns = [given] if isinstance(given, str | PathLike) else given
        pulls += [(pattern, direction) for pattern in patterns]
    if files and pulls:
        raise ReadError(
            say('give files, or `--forward` and `--reverse`, but not both; put a glob in quotes: `--forward "u*.txt"`')
        )
    if not files and not pulls:
        raise ReadError(say("no files were given; name some, or give `--forward`, `--reverse` or `--windows`"))
    if pulls and not protocol_named(options.protocol).has_directions:
        template = "`--forward` and `--reverse` are for pulls; with `--protocol {name}`, name the files"
        raise ReadError(say(template, name=options.protocol))
    return pulls or [(pattern, 0) for pattern in files]


def find_files(patterns: Sequence[tuple[Pattern, int]], *, required: bool = True) -> list[RunFile]:
    """Plain files in the order given; forward and reverse files interleaved by the number in their names."""
    files: dict[Path, RunFile] = {}
    for pattern, direction in patterns:
        if isinstance(pattern, MemoryTable):
            files[Path(pattern)] = RunFile(Path(pattern), direction, in_memory=pattern)
            continue
        paths = _expand(pattern)
        if required and not paths:
            raise ReadError(f"no file matches {str(pattern)!r}; check the name and the working folder")
        for path in paths:
            first_match = files.setdefault(path.resolve(), RunFile(path, direction))
            if first_match.direction != direction:
                raise ReadError(say("{path} matches both `--forward` and `--reverse`; narrow the patterns", path=path))
    if any(direction for _, direction in patterns):
        return _interleaved(list(files.values()))
    return list(files.values())


def _interleaved(files: list[RunFile]) -> list[RunFile]:
    """The files by the numbers in their names, then by rank within their direction, and forward before reverse."""
    sort_keys: dict[RunFile, tuple[list[int], int, int]] = {}
    for direction in (1, -1):
        one_way = [file for file in files if file.direction == direction]
        one_way.sort(key=lambda file: _natural_order(file.named))
        for rank, file in enumerate(one_way):
            numbers = [int(number) for number in re.findall(r"\d+", file.named.stem)]
            sort_keys[file] = (numbers, rank, -direction)
    return sorted(sort_keys, key=lambda file: sort_keys[file])
