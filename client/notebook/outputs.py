"""The files that an analysis is asked to write."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from ...figures.display import table_of, table_owners
from ...figures.view import EnergyUnit, View
from ...protocol import tables
from ...protocol.errors import Refusal
from ...protocol.messages import Start, Table
from ...protocol.result import Result as ResultDocument

_FORMATS = {
    *(".csv", ".html", ".htm", ".pdf", ".png", ".jpg", ".jpeg", ".svg", ".eps", ".tif", ".tiff", ".doc", ".docx"),
    *(".pptx", ".xls", ".xlsx", ".ods", ".json", ".md", ".tex", ".ipynb", ".npy", ".npz", ".mat", ".h5", ".hdf5"),
    *(".zip", ".gz", ".parquet", ".workscape"),
}


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """The output options of `workscape analyze`, under the same names. One that cannot be met raises a `Refusal`."""

    output_unit: str | None = None
    profile: str | None = None
    report: Path | None = None
    profile_csv: Path | None = None
    work_csv: Path | None = None
    rips_csv: Path | None = None
    states_csv: Path | None = None
    samples_csv: Path | None = None

    def __post_init__(self) -> None:
        """A name must not promise a format that the file will not have."""
        self.view()
        if self.report and self.report.suffix.lower() in _FORMATS - {".html", ".htm"}:
            name = f"{self.report.stem}.html"
            raise _refusal(f"--report writes a web page, so name it {name}; a browser can print that as a PDF")
        for path in self._tables():
            if path.suffix.lower() in _FORMATS - {".csv"}:
                raise _refusal(f"{path.name} would hold CSV, so name it {path.stem}.csv")

    def view(self) -> View:
        from ...readers.names import standard_unit

        for unit in get_args(EnergyUnit):
            if unit == standard_unit(self.output_unit or "kT"):
                return View(unit, profile=self.profile)
        raise _refusal(f"--output-unit: {self.output_unit!r} is not known; use kT, kJ/mol or kcal/mol")

    def _tables(self) -> list[Path]:
        paths = (self.profile_csv, self.work_csv, self.rips_csv, self.states_csv, self.samples_csv)
        return [path for path in paths if path]

    def check(self, start: Start, inputs: list[Path]) -> None:
        """Before the work, rather than after it."""
        check_outputs([self.report, *self._tables()] if self.report else self._tables(), inputs)
        for name in self._protocol_tables():
            if (owner := table_owners()[name]) != start.protocol:
                raise _refusal(f"--{name}-csv is for --protocol {owner}; --profile-csv writes a profile")

    def _protocol_tables(self) -> dict[str, Path]:
        paths = {"work": self.work_csv, "rips": self.rips_csv, "states": self.states_csv}
        return {name: path for name, path in paths.items() if path}

    def write_tables(self, result: ResultDocument, start: Start, samples: Callable[[], Iterable[Table]]) -> None:
        if self.profile and self.profile not in result.profiles:
            held = ", ".join(result.profiles) or "none"
            raise _refusal(f"--profile: there is no profile {self.profile!r}; this result has {held}")
        if self.profile_csv:
            name = self.profile or result.recommended.profile or next(iter(result.profiles), "recommended")
            write(self.profile_csv, [tables.profile_csv(result, name, self.view().unit)])
        for name, path in self._protocol_tables().items():
            write(path, [table_of(result, name, self.view()).csv()])
        if self.samples_csv:
            with_reading = start.model_copy(update={"reading": result.reading})
            write(self.samples_csv, tables.samples_csv(with_reading, samples()))

    def write_report(self, result: ResultDocument, start: Start | None, title: str) -> None:
        if self.report:
            from ...figures.report import render_report

            write(self.report, [render_report(result, start, title, self.view())])


def check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Each output must be a new or an ordinary file, and none of the inputs."""
    for path in outputs:
        if not path.parent.is_dir() or path.is_dir():
            raise _refusal(f"cannot write {path}; name a file in a folder that exists")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise _refusal(f"{path} is one of the files being read; choose another name to write to")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise _refusal("two outputs have the same name; give each its own")


def write(path: Path, pieces: Iterable[str]) -> None:
    try:
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(pieces)
    except OSError as error:
        raise _refusal(f"cannot write {path}: {error.strerror}") from error


def _refusal(message: str) -> Refusal:
    return Refusal("invalid_output", message)
