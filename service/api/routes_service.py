"""Routes about the service itself."""

import math
import shutil
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import psutil
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from ...protocol.errors import Refusal
from ...protocol.runs import ServiceInfo
from ...protocol.version import VERSION
from ..config import is_loopback
from ..running import RunningService
from ..store.record import Record
from .common import TheService
from .metrics import MetricsPage

router = APIRouter(tags=["service"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz", openapi_extra={"security": []})
async def health(service: TheService) -> Health:
    """200 while the store takes messages and the MQTT subscription is live. It needs no token."""
    if problem := service.writer.disk_problem:
        cause = "the catalogue is damaged" if problem.code == "store_damaged" else "the disk is full or failing"
        raise Refusal("unhealthy", f"{cause}, so nothing is being stored")
    if not service.intake.live:
        raise Refusal("unhealthy", "there is no MQTT subscription; GET /api/v1/service says why")
    return Health()


@router.get("/api/v1/service")
async def get_service(request: Request, service: TheService) -> ServiceInfo:
    """The version, the broker's address, and anything that is wrong."""
    broker = service.broker
    if service.config.broker is None and not is_loopback(service.config.host):
        broker = replace(broker, host=request.url.hostname or broker.host)  # as the user's machine reaches it
    return ServiceInfo(
        version=VERSION,
        broker=str(broker),
        problems=service.problems(),
        stored_bytes=service.stored_bytes(),
        free_bytes=shutil.disk_usage(service.config.data).free,
        days_left=service.days_left(),
        archive=service.config.archive is not None,
        read_only=request.state.read_only,
    )


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(service: TheService) -> Response:
    """For Prometheus."""
    page, totals = MetricsPage(), service.writer.totals
    page.add("messages_total", "Messages stored", totals.messages)
    page.add("samples_total", "Samples stored", totals.samples)
    page.add("received_bytes_total", "Payload bytes received", totals.bytes)
    page.add("duplicates_total", "Messages that came again", totals.duplicates)
    page.add("rejected_total", "Messages refused", dict(totals.refusals), "code")
    page.add("commits_total", "Transactions of messages", totals.commits)
    page.add("commit_seconds_total", "Time spent storing", totals.commit_seconds)
    page.add("results_total", "Result documents worked out", service.results.refreshes)
    page.add("queued_bytes", "MQTT messages that wait for the disk", service.writer.queued_bytes)
    page.add("websockets", "Readers of live results", service.websockets)
    page.add("broker_connected", "1 while the subscription is live", service.intake.live)
    page.add("disk_full", "1 while nothing can be stored", service.writer.disk_problem is not None)
    page.add("disk_free_bytes", "Space left on the data folder's disk", shutil.disk_usage(service.config.data).free)
    page.add("stored_bytes", "Size of the runs in the data folder", service.stored_bytes())
    page.add("disk_days_left", "Until the disk fills at the present rate", _or_infinity(service.days_left()))
    page.add("damaged_runs", "Runs known to be damaged", sum(record.damaged for record in service.all_records()))
    own, *others = _memories()
    page.add("memory_bytes", "Resident memory, with the analysis and the embedded broker", own + sum(others))
    by_process = {"service": own, "largest_other": max(others, default=0)}
    page.add("process_memory_bytes", "Resident memory of one process", by_process, "process")
    _add_analysts(page, service)
    _add_runs(page, service)
    return Response(page.text(), media_type=CONTENT_TYPE_LATEST)


def _add_analysts(page: MetricsPage, service: RunningService) -> None:
    analysts = service.results.analyst
    page.add("analysts", "Processes that analyse runs", analysts.processes)
    page.add("analyst_budget_bytes", "The memory that each may use", analysts.budget)
    page.add("analyst_restarts_total", "Analysts that were replaced", dict(analysts.restarts), "cause")
    page.add("runs_set_aside", "Runs that are not analysed until they are retried", len(analysts.set_aside.names()))
    page.add("runs_waiting_for_analyst", "Runs that wait for their turn", analysts.waiting)


def _add_runs(page: MetricsPage, service: RunningService) -> None:
    states = Counter(running=0, stalled=0, finished=0)
    rate: dict[str, float] = {}
    missing: Counter[str] = Counter()
    lag: Counter[str] = Counter()
    for record in service.all_records():
        name, status = record.instrument, service.status(record)
        states["stalled" if status.stalled else status.state] += 1
        rate[name] = rate.get(name, 0.0) + status.rate
        missing[name] += record.missing
        lag[name] += 0 if status.set_aside else max(0, record.samples - _analysed_samples(service, record))
    page.add("runs", "Runs by state", states, "state")
    page.add("samples_per_second", "Samples arriving", rate, "instrument")
    page.add("missing_messages", "Messages in gaps", missing, "instrument")
    page.add("analysis_lag_samples", "Samples stored but not yet in a result", lag, "instrument")


def _analysed_samples(service: RunningService, record: Record) -> int:
    if update := service.results.latest.get(record.id):
        return update.samples
    return record.samples if record.analysed == record.stamp else 0


def _or_infinity(value: float | None) -> float:
    return math.inf if value is None else value


def _memories() -> list[int]:
    """Resident bytes: the service's own, and then those of each process that it started."""
    parent = psutil.Process()
    memories = [parent.memory_info().rss]
    for process in parent.children(recursive=True):
        with suppress(psutil.Error):
            memories.append(process.memory_info().rss)
    return memories
