"""Routes that compare stored runs, or combine their molecules."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse

from ...figures.comparison import MOST_COMPARED, SideBySide, comparison
from ...figures.pooled.plots import pooled_figures
from ...figures.pooled.text import pooled_side_by_side, render_pooled_report
from ...figures.style import Figure
from ...figures.view import EnergyUnit, View
from ...protocol.errors import Refusal
from ...protocol.pooled import Pooled
from ...protocol.result import Result
from ...protocol.topics import check_name
from ..running import RunningService
from .common import TheService
from .routes_results import result_of

router = APIRouter(prefix="/api/v1", tags=["pooling"])
_MOST_RUNS = 100
_MOLECULE = "instrument/run, once for each. Runs of one molecule go in one value, with commas between them"


async def _results(service: RunningService, names: list[str]) -> dict[str, Result]:
    results: dict[str, Result] = {}
    for name in names:
        instrument, slash, run_name = name.partition("/")
        if not slash:
            raise Refusal("invalid_name", f"{name[:64]!r} is not a run; write instrument/run")
        record = service.record(check_name(instrument), check_name(run_name))
        if name in results:
            raise Refusal("invalid_request", f"{name} is given twice; give each run once")
        results[name] = await result_of(service, record)
    return results


async def _pooled(service: TheService, run: Annotated[list[str], Query(description=_MOLECULE)]) -> Pooled:
    groups = [value.split(",") for value in run]
    names = [name for group in groups for name in group]
    if len(names) > _MOST_RUNS:
        raise Refusal("invalid_request", f"at most {_MOST_RUNS} runs are pooled here; `workscape pool` takes more")
    return await run_in_threadpool(_pool, await _results(service, names), groups)


def _pool(results: dict[str, Result], groups: list[list[str]]) -> Pooled:
    from ...analysis import pool  # it brings SciPy, which costs the service a second and 50 MB

    return pool(results, groups)


ThePool = Annotated[Pooled, Depends(_pooled)]


@router.get("/pool")
async def get_pool(pooled: ThePool) -> Pooled:
    """The mean of the runs' molecules, from their latest results, with a random-effects interval."""
    return pooled


@router.get("/pool/figures")
def get_pool_figures(pooled: ThePool) -> list[Figure]:
    """Each molecule beside the pooled interval, and the aligned profiles, as plotly JSON."""
    return pooled_figures(pooled)


@router.get("/pool/display")
def get_pool_display(pooled: ThePool) -> SideBySide:
    """The pool as the dashboard shows it. This follows the dashboard: programs should read `/pool` instead."""
    return pooled_side_by_side(pooled)


@router.get("/compare")
async def compare_runs(
    service: TheService,
    run: Annotated[list[str], Query(description="instrument/run, once for each")],
    unit: EnergyUnit = "kT",
    tilt: Annotated[float | None, Query(ge=-1e9, le=1e9, description="In pN; by default, each run's own")] = None,
    align: Annotated[bool, Query(description="Shift the profiles to a common origin")] = False,
) -> SideBySide:
    """Runs beside each other, as the dashboard shows them. Programs should read the results instead."""
    if len(run) > MOST_COMPARED:
        raise Refusal("invalid_request", f"at most {MOST_COMPARED} runs are compared at once; choose fewer")
    return await run_in_threadpool(comparison, await _results(service, run), View(unit, tilt), align=align)


@router.get("/pool/report", response_class=HTMLResponse)
def get_pool_report(pooled: ThePool) -> Response:
    """One self-contained HTML page with the numbers and the figures."""
    headers = {"Content-Disposition": 'attachment; filename="pool-report.html"'}
    return HTMLResponse(render_pooled_report(pooled), headers=headers)
