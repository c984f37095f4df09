"""An upload's files as the readers take them. Their names stay text: only the service's own paths are opened."""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...protocol.messages import Start
from ...protocol.reading import Note, Reading
from ...protocol.wording import Text, as_text, say
from ...readers.assembly.applicability import check_combination
from ...readers.assembly.files import FileList, RunFile, find_files, given_patterns, in_reading_order
from ...readers.assembly.recording import Recording
from ...readers.assembly.windows import WindowList, read_windows
from ...readers.findings import Notes
from ...readers.formats.detection import as_read_error, detect_format
from ...readers.given import parse_options
from ...readers.options import OPTIONS, Options
from ...readers.source import ReadError, import_library
from .documents import Plan

NO_SAMPLES = say("these files give no samples; check the columns, and any `--skip`")
_NAME_FILES = [key for key, option in OPTIONS.items() if option.kind in ("path", "paths")]


class UploadedFiles:
    def __init__(self, paths: Mapping[str, Path]) -> None:
        self.paths = paths
        self._names = {path.name: name for name, path in paths.items()}
        folder = next(iter(paths.values())).parent
        self._own_path = re.compile(rf"(?:{re.escape(str(folder))}.)?({folder.name}-\d+(?:\.[a-z]{{3,4}}\b)?)")

    def with_names(self, text: str) -> str:
        """A reader's sentence, with the user's names in place of our paths."""
        return self._own_path.sub(lambda match: self._names.get(match[1], match[1]), text)

    def named_text(self, sentence: str) -> Text:
        """A sentence with the user's names, and its terms kept. It is made valid Unicode."""

        def named(words: str) -> str:
            return self.with_names(words).encode(errors="replace").decode()

        text = as_text(sentence).worded(lambda term: named(term.text))
        return Text(named(part) if isinstance(part, str) else part for part in text.parts)

    def named_note(self, note: Note) -> Note:
        def named(value: Any) -> Any:
            if isinstance(value, list):
                return [named(each) for each in value]
            return self.with_names(value) if isinstance(value, str) else value

        values = {key: named(value) for key, value in note.values.items()}
        return note.saying(self.named_text(note.text)).model_copy(update={"values": values})

    def named_reading(self, reading: Reading | None) -> Reading | None:
        if reading is None:
            return None
        notes = [self.named_note(note) for note in reading.notes]
        files = [file.model_copy(update={"name": self.with_names(file.name)}) for file in reading.files]
        return reading.model_copy(update={"notes": notes, "files": files})

    def named_start(self, start: Start) -> Start:
        file = start.metadata.get("file")
        metadata = start.metadata | ({"file": self.with_names(file)} if isinstance(file, str) else {})
        return start.model_copy(update={"metadata": metadata, "reading": self.named_reading(start.reading)})

    def select(self, plan: Plan) -> "Selection":
        if misplaced := [name for name in _NAME_FILES if name in plan.options]:
            raise ReadError(f"{misplaced[0]} names files, so it goes beside the options and not among them")
        names_none = not (plan.files or plan.forward or plan.reverse or plan.windows)
        plain = self._paths_of(self.paths if names_none else plan.files)
        options = replace(
            parse_options(plan.options),
            forward=self._paths_of(plan.forward),
            reverse=self._paths_of(plan.reverse),
            windows=self._paths_of([plan.windows])[0] if plan.windows else None,
        )
        check_combination(plain, options)
        if not plan.windows:
            return Selection(in_reading_order(self._known(find_files(given_patterns(plain, options)))), options)
        notes, folder = Notes(), posixpath.dirname(plan.windows)
        windows = read_windows(options, notes, lambda name: self._find(name, folder))
        return Selection(self._known(windows.files), replace(options, protocol="umbrella"), windows, notes)

    def _paths_of(self, names: Iterable[str]) -> list[Path]:
        try:
            return [self.paths[name] for name in names]
        except KeyError as error:
            raise ReadError(f"this upload has no file named {error.args[0][:80]!r}; send it first") from None

    def _known(self, files: list[RunFile]) -> list[RunFile]:
        return [replace(file, known_as=self._names[file.path.name]) for file in files]

    def _find(self, written: str, folder: str) -> Path | None:
        """The file that a list of windows means: by its place beside the list, or else by its last part alone."""
        name = written.replace("\\", "/").strip("'")
        if path := self.paths.get(posixpath.normpath(posixpath.join(folder, name))):
            return path
        alike = self._by_last_part.get(_last_part(name), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _by_last_part(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for name, path in self.paths.items():
            found[_last_part(name)].append(path)
        return found


@dataclass(frozen=True)
class Selection:
    """The files of a run in order, and how to read them. `notes` are those on the list of `windows`."""

    files: list[RunFile]
    options: Options
    windows: WindowList | None = None
    notes: Notes = field(default_factory=Notes)

    def open(self) -> Recording:
        for file in self.files:
            check_self_contained(file.path)
        notes = Notes()
        notes.extend(self.notes)
        return Recording(FileList(self.files), self.options, notes, self.windows)


def _last_part(name: str) -> str:
    return unicodedata.normalize("NFC", posixpath.basename(name)).casefold()


def check_self_contained(path: Path) -> None:
    """An HDF5 file can point at other files, which here would be the service's and not the user's."""
    with as_read_error(path):
        if detect_format(path) not in ("hdf5", "mat73"):
            return
        h5py = import_library("h5py", path)
        with h5py.File(path, "r") as file:

            def points_outside(name: str, link: object) -> bool | None:
                item = file[name] if isinstance(link, h5py.HardLink) else None
                is_stored_outside = getattr(item, "external", None) or getattr(item, "is_virtual", False)
                return True if is_stored_outside or isinstance(link, h5py.ExternalLink) else None

            if file.visititems_links(points_outside):
                raise ReadError(f"{path.name} keeps data in other files; send it with `workscape replay` instead")
