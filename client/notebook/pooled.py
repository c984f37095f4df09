"""A pooled document with its tables and plots."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...figures.pooled.plots import pooled_figures
from ...figures.pooled.text import pooled_html, render_pooled_report
from ...protocol.pooled import Pooled as PooledDocument
from ...protocol.wording import counted
from .display import data_frame, shown
from .results import Result, estimate_rows, name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Pooled:
    """The mean of several molecules, from `pool` or `Client.pool`.

    Args:
        document: A pooled document, such as the parsed output of `workscape pool --json`.

    Attributes:
        verdict: That of the leading quantity.
        folding: A dict with the keys of `Result.folding`. Each mean is an estimate that also has the `count` of
            molecules, and `between`, the standard deviation between them. It is None if no molecule gives one.
            The leading mean also has `total_low`, `total_high` and the `budget` of the errors that the molecules share.
        barrier: The same for `barrier_height` (kT) and `barrier_distance` (nm).
        molecules: Each with its `name`, and its own `folding` and `barrier`.
        left_out: What was not pooled, each with a `name` and a `reason`.
        findings: What was noticed, each with a `message`.
        document: All of this as a pydantic model.
    """

    def __init__(self, document: PooledDocument | Mapping[str, Any]) -> None:
        self.document = document = PooledDocument.model_validate(document)
        self.verdict = document.verdict
        self.molecules = document.molecules
        self.folding = document.folding
        self.barrier = document.barrier
        self.left_out = document.left_out
        self.findings = document.findings

    def to_pandas(self, table: str = "pooled") -> "DataFrame":
        """`pooled` has a row for each quantity, and `molecules` one for each quantity of each molecule."""
        if table == "pooled":
            return data_frame(estimate_rows(self.document.estimates()))
        if table != "molecules":
            raise ValueError(f"there is no table {table!r}; use pooled or molecules")
        rows = []
        for molecule in self.molecules:
            rows += [{"molecule": molecule.name} | row for row in estimate_rows(molecule.folding | molecule.barrier)]
        return data_frame(rows)

    def plot(self, figure: str | None = None, *, ax: "Axes | None" = None) -> Any:
        """Each molecule beside the mean, as a plotly figure or on the matplotlib axis `ax`.

        Args:
            figure: A key of `folding` or `barrier`, by default the leading one; or `overlay`, the aligned profiles.
        """
        figures = {drawn.name: drawn for drawn in pooled_figures(self.document)}
        name = figure or next(iter(figures), "")
        if name not in figures:
            held = f"it has {', '.join(figures)}" if figures else "its findings say why"
            raise ValueError(f"this pool has no figure {name!r}; {held}")
        return shown(figures[name], ax)

    def save_report(self, file: str | Path) -> Path:
        """Write one self-contained HTML page."""
        Path(file).write_text(render_pooled_report(self.document), encoding="utf-8", newline="")
        return Path(file)

    def __repr__(self) -> str:
        return f"<Pooled: {counted(len(self.molecules), 'molecule')}, {self.verdict}>"

    def _repr_html_(self) -> str:
        return pooled_html(self.document)


def pool(*results: Result | Iterable[Result] | Mapping[str, Result], same: Iterable[Iterable[Any]] = ()) -> Pooled:
    """The mean of the results' molecules, with an interval that allows for their differences. No service is needed.

    Args:
        results: Several results, or one list of them, or one dict of them by name. Without a dict, each is named
            after its run, its folder or its file.
        same: Lists of those results, or of their names, that describe one molecule and so count once.
    """
    from ...analysis import pool as pool_documents

    named = _by_name(results)
    names = {id(result): name for name, result in named.items()}
    if len(names) < len(named):
        raise ValueError("one result is given twice; give each once")
    groups = []
    for group in same:
        if isinstance(group, str | Result):
            raise TypeError("same takes a list for each molecule, as in same=[[monday, tuesday]]")
        members = [each if isinstance(each, str) else names.get(id(each)) for each in group]
        if None in members:
            raise ValueError("same has a result that is not among those to pool; give it there too")
        groups.append(members)
    return Pooled(pool_documents({name: result.document for name, result in named.items()}, groups))


def _by_name(given: tuple[Any, ...]) -> dict[str, Result]:
    is_collection = len(given) == 1 and isinstance(given[0], Iterable)
    collection = given[0] if is_collection else given
    results = list(collection.values() if isinstance(collection, Mapping) else collection)
    if not results or not all(isinstance(result, Result) for result in results):
        raise TypeError(
            "pool takes results from analyze() or Client, as in pool(monday, tuesday); "
            "mark those of one molecule with same=[[monday, tuesday]]"
        )
    if isinstance(collection, Mapping):
        return dict(zip(map(str, collection), results, strict=True))
    names = [name_of(result) or "result" for result in results]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return dict(zip(names, results, strict=True))
