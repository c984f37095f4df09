"""What the upload routes take and give, and what passes between the service and a reader's process."""

import struct
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from ...figures.style import Figure
from ...protocol.fields import Document
from ...protocol.reading import Note
from ...protocol.wording import Worded

FRAME = struct.Struct("<cfI")
"""Before each answer of a reader: its kind, the share of the files that has been read, and its length."""
MESSAGE, DONE, FAILED = b"M", b"D", b"F"  # the last is followed by a `Worded`


class UploadLimits(BaseModel):
    """Of one upload: how many `files`, their `bytes` together, and how long it is kept with no request."""

    files: int
    bytes: int
    idle_seconds: float


class UploadStatus(BaseModel):
    """`progress` goes from 0 to 1 while the files are made into a run."""

    id: str
    files: int
    bytes: int
    progress: float


class Plan(Document):
    """Which of an upload's files to read, by name, and how. With none named, all are read as plain files."""

    files: list[str] = []
    forward: list[str] = []
    reverse: list[str] = []
    windows: str | None = Field(default=None, description="The list of umbrella windows")
    options: dict[str, Any] = Field(default={}, description="Those of `workscape analyze`, with underscores")


class Series(BaseModel):
    """Files whose names differ only in their numbers."""

    pattern: str
    files: list[str]


class Suggestion(BaseModel):
    """A `plan` that the names suggest, and the `reason` for a person to check. `series` has two entries or none."""

    plan: Plan
    reason: str = ""
    series: list[Series] = []
    protocols: list[str]
    channels: list[str]


class ColumnPreview(BaseModel):
    """`unit` is the file's own. `course` runs from 0 at the `least` value to 1 at the `greatest`."""

    name: str
    unit: str | None
    channel: str | None
    remark: str
    least: float | None
    greatest: float | None
    course: list[float | None]


class Preview(BaseModel):
    """`columns` and `calibration` are those of `file`, the first. A run can be made once there are no `problems`.

    `shown` says how much the `figures` cover, and `reading` what the reader did with that much.
    `needs` are the `problems` again and `notes` the `reading`, with the options that they name marked.
    `protocol` is the one that the files are read as, once that is known.
    """

    file: str = ""
    format: str = ""
    columns: list[ColumnPreview] = []
    calibration: dict[str, str] = {}
    protocol: str | None = None
    problems: list[str] = []
    needs: list[Worded] = []
    shown: str = ""
    reading: list[str] = []
    notes: list[Note] = []
    figures: list[Figure] = []


class Job(BaseModel):
    """One line of a reader's input. `paths` says where each name's file is kept."""

    task: Literal["suggest", "preview", "run"]
    paths: dict[str, Path]
    plan: Plan = Plan()
