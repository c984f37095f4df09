"""What a reader did to make a run out of files. It travels in `start` and `stop`, and ends up in the result."""

from bisect import bisect_right
from typing import Literal

from pydantic import BaseModel, Field

from .findings import Finding, Value
from .limits import MAX_CHANNELS, MAX_LISTED_FILES, MAX_READING_NOTES
from .wording import Worded

ROUTINE_NOTE = "from_file"
"""The code of a note that only says what was taken from a file. Any other note is a finding too."""


class FileRead(BaseModel):
    """`segments` are the first and last that came from this file; null where the run numbers none of its own."""

    name: str
    samples: int | None = None
    segments: tuple[int, int] | None = None
    direction: Literal["forward", "reverse"] | None = None
    backwards: bool = Field(default=False, description="Each pull's rows were read from the last to the first")


class ColumnRead(BaseModel):
    """A channel is its column times `factor`, which holds any change of unit and of sign."""

    channel: str
    column: str
    unit: str | None = None
    unit_assumed: bool = False
    factor: float = Field(default=1.0, allow_inf_nan=False)


class Note(Worded):
    """What a reader has to say. `cause` and `values` are as in a finding."""

    code: str = ROUTINE_NOTE
    severity: Literal["info", "warning"] = "info"
    cause: str | None = None
    values: dict[str, Value] = {}


class Reading(BaseModel):
    """`format` and `columns` are those of the first file. Of very many `files`, only the first are listed."""

    file_count: int = Field(default=1, ge=0)
    files: list[FileRead] = Field(default=[], max_length=MAX_LISTED_FILES)
    format: str = ""
    columns: list[ColumnRead] = Field(default=[], max_length=MAX_CHANNELS)
    filtered: bool = Field(default=False, description="The file or its reader averaged the samples")
    notes: list[Note] = Field(default=[], max_length=MAX_READING_NOTES)

    def findings(self) -> list[Finding]:
        """The notes that say more than what was taken from a file."""
        return [Finding(**dict(note)) for note in self.notes if note.code != ROUTINE_NOTE]

    def file_names(self, segments: list[int | None]) -> list[str | None]:
        """The name of the file that each of these segments came from, where that is known."""
        if self.file_count == 1 and self.files:
            return [self.files[0].name] * len(segments)
        spans = sorted((file.segments, file.name) for file in self.files if file.segments)
        firsts = [first for (first, _), _ in spans]

        def name_of(segment: int | None) -> str | None:
            if segment is None or not (place := bisect_right(firsts, segment)):
                return None
            (_, last), name = spans[place - 1]
            return name if segment <= last else None

        return [name_of(segment) for segment in segments]
