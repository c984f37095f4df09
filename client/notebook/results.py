"""A result document as objects with NumPy arrays, tables and plots."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ...figures.display import columns_of, table_of, table_owners
from ...figures.markup import lead_html, numbers_html
from ...figures.style import floats
from ...figures.summary import result_figures, summarize
from ...figures.view import EnergyUnit, View
from ...protocol.estimate import Coordinate, Estimate, Interval, Verdict
from ...protocol.folding import MoleculeRow, known_folding, naming
from ...protocol.protocols import PROTOCOLS
from ...protocol.result import Result as ResultDocument
from .display import data_frame, shown
from .origin import Origin
from .outputs import Outputs, check_outputs
from .pulls import Pull

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Value = TypeVar("Value")


class ByMethod(dict[str, Value]):
    """Estimates by the name of their method."""

    def __missing__(self, name: str) -> Value:
        held = f"it has {', '.join(self)}" if self else "it has none yet, and its findings say why"
        raise KeyError(f"this result has no {name!r} here; {held}")


@dataclass(frozen=True, eq=False)
class Profile:
    """Free energy against position, with its 95% band. It comes from `Result.profile` or `Result.profiles`.

    Attributes:
        name: The method that gave it, such as `hummer_szabo`.
        coordinate: What `x` measures: `extension` or `trap`.
        x: An array of positions, in nm or in the angle as given.
        energy: An array in kT, which is NaN where it is unknown.
        low: The lower edge of the band, in kT.
        high: Its upper edge.
        reference: The position at which `energy` is zero.
        core: The span of `x` that `verdict` judges.
        verdict: As for `Result`.
    """

    name: str
    coordinate: Coordinate
    verdict: Verdict
    reference: float | None
    core: tuple[float, float] | None
    x: np.ndarray = field(repr=False)
    energy: np.ndarray = field(repr=False)
    low: np.ndarray = field(repr=False)
    high: np.ndarray = field(repr=False)
    _document: ResultDocument = field(repr=False)
    _force: float | None = field(default=None, repr=False)  # by which it has been tilted

    def tilted(self, force: float) -> Self:
        """The profile under a constant force: G(x) - `force` (x - reference), still in kT.

        Args:
            force: In pN, or in kT per angle. The profiles of a bare `Result.document` take kT per nm instead.
        """
        work = force / (self._document.units.kt or 1.0) * (self.x - (self.reference or 0.0))
        total = force + (self._force or 0.0)
        return replace(self, energy=self.energy - work, low=self.low - work, high=self.high - work, _force=total)

    def to_pandas(self) -> "DataFrame":
        """A row for each point, with `x`, `energy`, `low` and `high`."""
        return data_frame({"x": self.x, "energy": self.energy, "low": self.low, "high": self.high})

    def plot(self, *, unit: EnergyUnit = "kT", ax: "Axes | None" = None) -> Any:
        """As `Result.plot`, but tilted only as this profile is. Zero is at its lowest point."""
        return Result(self._document).plot(profile=self.name, tilt=self._force or 0.0, unit=unit, ax=ax)


@dataclass(frozen=True, eq=False)
class History:
    """An estimate (kT) and its 95% interval after `x` of what `amount` names."""

    amount: str
    x: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Result:
    """A run's result, from `analyze` or from a `Client`. Energies are in kT, lengths in nm and forces in pN.

    An *estimate* has a `value`, the `low` and `high` ends of its 95% interval, and a `verdict` of its own. A number
    that is unknown is None.

    Args:
        document: A result document, as a dict or a model: the output of `workscape analyze --json` once it is
            parsed, or that of `Analysis.result()`. Such a result has everything but `pull()`.

    Attributes:
        verdict: `waiting`, `provisional`, `converged` or `unreliable`. Quote only what has converged.
        leading: The one estimate to quote, with its `label`, its `unit` and its path in the document, `name`.
            `total_low` and `total_high` add the systematic errors in its `budget`. It is None if the data support none.
        calibration_error: The `value` and the `source` of the force's relative standard error in that budget.
        findings: What was noticed, each with a `code`, a `cause`, a `severity`, a `message` and its `values`.
        advice: What to do next, each with a `message`.
        checks: What was checked, each with a `name`, a `state` and a `message`.
        folding: The estimates for a two-state molecule: `delta_g0` (kT, at zero force), `coexistence_force` (pN),
            `step` (nm), `rate` (1/s), `x_unfold` and `x_fold` (nm). It is None for any other molecule.
        delta_f: By method, the estimate of the free-energy difference over the range, handles and trap included.
        profiles: By method, a `Profile`.
        recommended: Which keys of `profiles` and `delta_f` to quote, and the `reason`.
        history: By method, the arrays `x`, `value`, `low` and `high`: the estimate as the data came in.
        molecules: A row for each tether of the run.
        molecule: The `index` of the tether that the rest describes.
        landscape: The wells and the barrier of a two-state molecule.
        linker_change: How far the linker's tolerance moves that barrier.
        pulls: How many pulls are `forward`, `reverse` and `excluded`.
        pulling: The part of the document that only pulls have, such as their `table`. It is None in other runs.
        hopping: Likewise for hopping, such as the `states`.
        umbrella: Likewise for umbrella windows.
        clamp_release: Likewise for clamp and release.
        protocol: Which of those kinds the run is.
        reading: How the files were read: their names, columns and units, and the reader's notes.
        samples: How many samples were analysed.
        temperature: In K.
        target_precision: The 95% half-width that counts as converged, in kT.
        units: The names of the units, and `kt`, the thermal energy in pN nm.
        version: The version of Workscape that made the result.
        exact: The true answer, where a simulator sent one.
        document: All of this as a pydantic model, for `model_dump_json()`. Its profiles are lists, and their
            `tilted()` takes kT per nm, so tilt those of `profiles` instead.
    """

    def __init__(self, document: ResultDocument | Mapping[str, Any]) -> None:
        self.document = document = ResultDocument.model_validate(document)
        self._origin: Origin | None = None
        self.protocol = document.protocol
        self.samples = document.samples
        self.verdict: Verdict = document.verdict
        self.checks = document.checks
        self.molecule = document.molecule
        self.molecules = document.molecules
        self.folding = document.folding
        self.temperature = document.temperature
        self.target_precision = document.target_precision
        self.units = document.units
        self.pulls = document.pulls
        self.recommended = document.recommended
        self.findings = document.findings
        self.advice = document.advice
        self.landscape = document.landscape
        self.linker_change = document.linker_change
        self.leading = document.leading
        self.calibration_error = document.calibration_error
        self.version = document.version
        vars(self).update({name: getattr(document, name) for name in PROTOCOLS})
        self.exact = document.exact
        self.reading = document.reading
        self.delta_f = ByMethod(document.delta_f)
        self.profiles = ByMethod({name: _profile(name, document) for name in document.profiles})
        self.history = ByMethod({name: _history(name, document) for name in document.history})

    if TYPE_CHECKING:

        def __getattr__(self, protocol: str) -> Any: ...

    @property
    def profile(self) -> Profile | None:
        """The recommended profile, or None while there is none."""
        return self.profiles.get(self.recommended.profile or "")

    def to_pandas(self, table: str = "profiles") -> "DataFrame":
        """One part of the result as a pandas DataFrame.

        Args:
            table: One of `profiles`, `delta_f`, `folding`, `history`, `molecules`, `checks` and `findings`, or a
                protocol's own: `pulls`, `work`, `rips`, `windows`, `clamps` or `states`.
        """
        tables = {
            "profiles": lambda: _long_table(self.profiles, ("coordinate", "x", "energy", "low", "high")),
            "delta_f": lambda: _long_table(self.delta_f, ("value", "low", "high", "verdict")),
            "folding": lambda: estimate_rows(known_folding(self.folding)),
            "molecules": lambda: [self._molecule_row(row) for row in self.molecules],
            "history": lambda: _long_table(self.history, ("amount", "x", "value", "low", "high")),
            "checks": lambda: columns_of(self.checks),
            "findings": lambda: columns_of(self.findings),
        }
        if table in tables:
            return data_frame(tables[table]())
        if table not in table_owners():
            raise ValueError(f"there is no table {table!r}; use one of {', '.join([*tables, *table_owners()])}")
        return data_frame(_with_arrays(table_of(self.document, table).columns))

    def pull(self, index: int) -> Pull:
        """Every sample of one pull, at the full rate, whether or not the estimates use it.

        The samples are read again from the files, or fetched from the service, so those must still be there.

        Args:
            index: The pull's number, from 0, as in `to_pandas("pulls")`.
        """
        index = operator.index(index)
        if self.pulling is None:
            raise ValueError(f"only a pulling run has pulls, and this one is {self.protocol or 'yet to start'}")
        rows = self.pulling.table
        row = next((row for row in rows if row.index == index), None)
        if row is None:
            held = f"its pulls are {rows[0].index} to {rows[-1].index}" if rows else "it has none"
            raise IndexError(f"this result has no pull {index}; {held}")
        if self._origin is None or self._origin.start is None:
            raise ValueError("a result that was loaded from a document has no samples; get it from analyze() or Client")
        return Pull(row, self.document, self._origin, self._origin.start)

    def save_report(self, file: str | Path, *, unit: EnergyUnit = "kT") -> Path:
        """Write one self-contained HTML page with the figures, the numbers, the settings and the papers to cite.

        Args:
            file: Its name, such as `report.html`. It is returned as a path.
            unit: Of the energies: `kT`, `kJ/mol` or `kcal/mol`.
        """
        path, origin = Path(file).expanduser(), self._origin
        outputs = Outputs(report=path, output_unit=View(unit).unit)
        check_outputs([path], origin.inputs if origin else [])
        if origin:
            outputs.write_report(origin.to_show(self.document), origin.start, origin.title)
        else:
            outputs.write_report(self.document, None, path.stem)
        return path

    def __getstate__(self) -> dict[str, Any]:
        """A pickled or deep copy keeps the numbers, but not the way back to the files or the service."""
        return self.__dict__ | {"_origin": None}

    def _molecule_row(self, row: MoleculeRow) -> dict[str, Any]:
        cells = {"index": row.index, "described": row.index == self.molecule, **dict(row.pulls), "range": row.range}
        for name, estimate in {"delta_f": row.delta_f, **known_folding(row.folding)}.items():
            cells |= _interval_cells(name, estimate) | {f"{name}_verdict": estimate.verdict}
        return cells

    def plot(
        self,
        figure: str = "profile",
        *,
        unit: EnergyUnit = "kT",
        tilt: float | None = None,
        profile: str | None = None,
        clamp: float | None = None,
        ax: "Axes | None" = None,
    ) -> Any:
        """One of the dashboard's figures. It is returned as a plotly figure, unless `ax` is given.

        Args:
            figure: Its name, such as `profile`, `force_extension`, `work` or `convergence`. The error for a name that
                this result lacks lists those that it has.
            unit: Of the energies: `kT`, `kJ/mol` or `kcal/mol`.
            tilt: A force, in pN. By default a molecule under load is tilted until its wells are level.
            profile: The method to lead with, as a key of `profiles`.
            clamp: The position, in nm, that the `lags` figure shows.
            ax: A matplotlib axis to draw on, which is then returned.
        """
        view = View(unit, tilt, profile, clamp)
        if profile is not None and view.leading_profile(self.document) != profile:
            raise ValueError(
                f"{profile!r} has nothing to plot; the profiles are {', '.join(self.profiles) or 'to come'}"
            )
        figures = {drawn.name: drawn for drawn in result_figures(self.document, view)}
        if figure not in figures:
            held = f"it has {', '.join(figures)}" if figures else "wait for more data"
            raise ValueError(f"this result has no {figure!r} figure; {held}")
        return shown(figures[figure], ax)

    def __repr__(self) -> str:
        headline = summarize(self.document, View()).headline
        number = f", {headline.label}: {headline}" if headline else ""
        number += f". {headline.total}" if headline and headline.total else ""
        text = f"<Result: {self.protocol}, {self.verdict}, {self.samples:,} samples{number}>"
        return text.translate(_ASCII)  # a Windows console may have no Δ

    def _repr_html_(self) -> str:
        summary = summarize(self.document, View())
        details = f"<details><summary>More numbers</summary>{numbers_html(summary)}</details>"
        return lead_html(summary) + details


def result_from(document: ResultDocument, origin: Origin) -> Result:
    """A result that knows where its samples are."""
    result = Result(document)
    result._origin = origin
    return result


def name_of(result: Result) -> str | None:
    """That of its run, its folder or its file."""
    return result._origin.name if result._origin else None


_ASCII = str.maketrans({"Δ": "d", "−": "-", "±": "+/-"})


def _profile(name: str, document: ResultDocument) -> Profile:
    given = document.profiles[name]
    x, energy, low, high = map(floats, (given.x, given.energy, given.low, given.high))
    return Profile(name, given.coordinate, given.verdict, given.reference, given.core, x, energy, low, high, document)


def _history(name: str, document: ResultDocument) -> History:
    given = document.history[name]
    return History(given.amount, floats(given.x), floats(given.value), floats(given.low), floats(given.high))


def _long_table(estimates: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, list[Any]]:
    """One long table, with a row for each point of each method."""
    columns: dict[str, list[Any]] = {name: [] for name in ("method", *names)}
    for method, estimated in estimates.items():
        values = [getattr(estimated, name) for name in names]
        values = [np.nan if value is None else value for value in values]
        equally_long = np.broadcast_arrays([method], *values)  # a single value is repeated for every point
        for column, cells in zip(columns.values(), equally_long, strict=True):
            column.extend(cells.tolist())
    return columns


def _with_arrays(columns: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """A cell that is a list of numbers becomes an array."""
    return {name: [floats(cell) if _holds_numbers(cell) else cell for cell in cells] for name, cells in columns.items()}


def _interval_cells(name: str, interval: Interval) -> dict[str, float | None]:
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}


def estimate_rows(estimates: Mapping[str, Estimate]) -> list[dict[str, Any]]:
    """A row for each number of a molecule, with its unit."""
    return [
        {"quantity": name, "unit": naming(name).unit, **estimate.model_dump(exclude={"budget"})}
        for name, estimate in estimates.items()
    ]


def _holds_numbers(cell: Any) -> bool:
    return isinstance(cell, list) and all(isinstance(value, int | float | list | None) for value in cell)
