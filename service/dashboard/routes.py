"""A run's figures and its report, over HTTP."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from ...figures.display import Column, Display, display_of
from ...figures.profile import Tilt, profile_figures, tilt_of
from ...figures.progress import trace_figure
from ...figures.pulling.one_pull import pull_figure
from ...figures.reading import reading_lines
from ...figures.report import render_report
from ...figures.style import Figure
from ...figures.summary import Summary, result_figures, summarize
from ...figures.view import EnergyUnit, View, as_label, filled_profiles, method_label
from ...protocol.findings import Finding
from ...protocol.messages import Start
from ...protocol.pull_trace import PullTrace
from ...protocol.result import Result, Trace
from ...protocol.topics import NAME_PATTERN
from .pages import pages_router

Name = Annotated[str, Path(pattern=NAME_PATTERN)]
Part = Literal["result", "profile", "trace"]


class SegmentLine(BaseModel):
    index: int
    excluded: bool
    restorable: bool
    still_counts: bool
    reason: str | None
    cells: list[float | str | None]


class SegmentTable(BaseModel):
    """Each of `columns` is a name and its cells' form. Unless it is `whole`, only excluded segments are listed."""

    noun: str
    columns: list[tuple[str, str]]
    rows: list[SegmentLine]
    drawn: bool
    whole: bool
    in_progress: str


class RunPage(BaseModel):
    """A run as the dashboard shows it. This follows the dashboard: programs should read the result instead.

    `profile` and `clamp` are the ones drawn, of `profiles` and `clamps`. `downloads` labels the tables on offer.
    `range` is the figure on which a range is dragged, in nm, and `length_factor` the run's own unit in nm.
    """

    figures: list[Figure]
    summary: Summary | None = None
    advice: list[str] = []
    findings: list[Finding] = []
    recommendation: str | None = None
    reading: list[str] = []
    segments: SegmentTable | None = None
    molecules: list[int] = []
    downloads: dict[str, str] = {}
    range: Figure | None = None
    length_factor: float = 1.0
    tilt: Tilt | None = None
    profile: str | None = None
    profiles: dict[str, str] = {}
    clamp: float | None = None
    clamps: list[float] = []


async def _view(
    unit: EnergyUnit = "kT",
    tilt: Annotated[float | None, Query(ge=-1e9, le=1e9, description="In pN; by default, levels the wells")] = None,
    profile: Annotated[str | None, Query(max_length=64, description="By default, the recommended one")] = None,
    clamp: Annotated[float | None, Query(ge=-1e15, le=1e15, description="The clamp to show by lag, in nm")] = None,
) -> View:
    return View(unit, tilt, profile, clamp)


def _run_page(result: Result, trace: Trace | None, view: View, part: Part, start: Start | None = None) -> RunPage:
    if trace is not None:
        figure = trace_figure(result, trace)
        return RunPage(figures=[figure] if figure else [])
    summary, display = summarize(result, replace(view, spelling=as_label)), display_of(result, view)
    leading, (clamps, clamp) = view.leading_profile(result), display.positions()
    return RunPage(
        figures=(profile_figures if part == "profile" else result_figures)(result, view),
        summary=summary,
        advice=summary.advice,
        findings=summary.findings,
        recommendation=summary.method or None,
        reading=reading_lines(result.reading),
        segments=_segment_table(display) if part == "result" else None,
        molecules=display.molecules(),
        downloads=display.downloads(),
        range=display.range_figure() if part == "result" else None,
        length_factor=start.units.length_factor if start else 1.0,
        tilt=tilt_of(result, leading, view.tilt) if leading else None,
        profile=leading,
        profiles={name: method_label(name) for name in filled_profiles(result)},
        clamp=clamp,
        clamps=clamps,
    )


def _segment_table(display: Display[Any]) -> SegmentTable:
    rows, columns, reading = display.detail.segments(), list(display.columns()), display.result.reading
    if reading and reading.file_count > 1:
        names = reading.file_names([getattr(row, "segment", None) for row in rows])
        files = {row.index: name for row, name in zip(rows, names, strict=True)}
        columns = [Column("File", lambda row: files[row.index]), *columns] if any(names) else columns
    return SegmentTable(
        noun=display.noun,
        columns=[(column.name, column.form) for column in columns],
        rows=[
            SegmentLine(
                index=row.index,
                excluded=row.excluded,
                restorable=row.restorable,
                still_counts=row.still_counts,
                reason=row.reason,
                cells=[column.value(row) for column in columns],
            )
            for row in rows
        ],
        drawn=display.draws_segments,
        whole=display.lists_every_segment,
        in_progress=display.in_progress(),
    )


def dashboard_router(
    result_of: Callable[[str, str], Awaitable[Result]],
    trace_of: Callable[[str, str], Awaitable[Trace]],
    start_of: Callable[[str, str], Awaitable[Start | None]] | None = None,
    pull_of: Callable[[str, str, int], Awaitable[PullTrace]] | None = None,
    reasons_of: Callable[[str, str], Awaitable[dict[str, str]]] | None = None,
) -> APIRouter:
    """Each argument looks a run up by instrument and name, and raises the service's 404 for an unknown one."""
    router = APIRouter()
    router.include_router(pages_router())
    path = "/api/v1/runs/{instrument}/{run}"

    @router.get(
        f"{path}/figures", response_model=RunPage, tags=["figures"], responses={404: {"description": "No such run"}}
    )
    async def figures(
        instrument: Name, run: Name, view: Annotated[View, Depends(_view)], part: Part = "result"
    ) -> Response:
        """The run's figures as plotly JSON: those of its `result`, its `profile` alone, or its live `trace`."""
        result = await result_of(instrument, run)
        trace = await trace_of(instrument, run) if part == "trace" else None
        start = await start_of(instrument, run) if start_of else None
        body = await run_in_threadpool(lambda: _run_page(result, trace, view, part, start).model_dump_json())
        return Response(body, media_type="application/json")

    @router.get(
        f"{path}/report", response_class=HTMLResponse, tags=["figures"], responses={404: {"description": "No such run"}}
    )
    async def report(instrument: Name, run: Name, view: Annotated[View, Depends(_view)]) -> Response:
        """One self-contained HTML page with the figures, the settings and the papers to cite."""
        result = await result_of(instrument, run)
        start = await start_of(instrument, run) if start_of else None
        headers = {"Content-Disposition": f'attachment; filename="{instrument}-{run}-report.html"'}
        title = f"{instrument} / {run}"
        reasons = await reasons_of(instrument, run) if reasons_of else {}
        page = await run_in_threadpool(render_report, result, start, title, view, reasons)
        return HTMLResponse(page, headers=headers)

    if pull_of:

        @router.get(
            f"{path}/pulls/{{index}}/figure", tags=["figures"], responses={404: {"description": "No such pull"}}
        )
        async def pull(
            instrument: Name, run: Name, index: Annotated[int, Path(ge=0)], unit: EnergyUnit = "kT"
        ) -> Figure:
            """One pull with its branches, its rips and its file's name, as plotly JSON."""
            trace = await pull_of(instrument, run, index)
            return pull_figure(await result_of(instrument, run), trace, View(unit))

    return router
