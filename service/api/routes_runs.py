"""Routes that list runs, feed them and change them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from ...protocol.errors import Refusal
from ...protocol.limits import MAX_MESSAGE_BYTES, MAX_SEGMENTS
from ...protocol.logbook import Change
from ...protocol.messages import Ack, Start, Stop
from ...protocol.protocols import PROTOCOLS
from ...protocol.result import Result
from ...protocol.runs import RunDetail, RunStatus
from ..running import RunningService
from ..store.editor import StoreEditor
from ..store.record import Record
from ..store.writer import ack_json
from .audit import audit, quoted
from .common import RUN, RUNS, Name, TheRun, TheService, body_of, json_object, validated
from .errors import headers_of, status_of
from .routes_results import result_of
from .schemas import Changes, Exclusion, Reasoned, Samples, request_body

router = APIRouter(tags=["runs"])
_REANALYSIS_TIMEOUT = 3.0  # s
_TOTAL = "X-Total-Count"


@router.get(RUNS, responses={200: {"headers": {_TOTAL: {"description": "All runs", "schema": {"type": "integer"}}}}})
def list_runs(
    service: TheService,
    response: Response,
    offset: Annotated[int, Query(ge=0, le=2**31, description="How many runs to skip")] = 0,
    limit: Annotated[int | None, Query(ge=1, le=2**31, description="The most to give; by default, all")] = None,
) -> list[RunStatus]:
    """The runs, oldest first."""
    records = sorted(service.all_records(), key=lambda record: record.id)
    response.headers[_TOTAL] = str(len(records))
    return [service.status(record) for record in records[offset:][:limit]]


@router.get(RUN)
async def get_run(service: TheService, record: TheRun) -> RunDetail:
    """A run's state. It is `finished` once it has ended and its result covers every stored sample."""
    return service.detail(record)


@router.post(RUN + "/messages", response_model=Ack, openapi_extra=request_body(Start, Samples, Stop, binary=True))
async def post_message(request: Request, instrument: Name, run: Name) -> Response:
    """One message, as JSON or in the WSB1 binary form. The answer is 200 only once it is on disk."""
    service: RunningService = request.app.state.service
    key = instrument, run
    try:
        service.check_instrument(key)
        async with body_of(request, MAX_MESSAGE_BYTES) as payload:
            ack = await service.writer.post(key, payload)
    except Refusal as refusal:
        if refusal.code == "too_large":
            service.writer.submit(lambda editor: editor.count_rejected(key))
        service.writer.totals.refusals[refusal.code] += 1
        ack = service.writer.ack(key, refusal)
    status, headers = (status_of(ack.error.code), headers_of(ack.error.code)) if ack.error else (200, None)
    return Response(ack_json(ack), status, headers, "application/json")


@router.patch(RUN + "/settings", openapi_extra=request_body(Changes))
async def change_settings(request: Request, record: TheRun) -> RunDetail:
    """Change the settings or correct the calibration. The run is analysed again from its stored samples."""
    changes = await json_object(request)
    reason = validated(Reasoned, {"reason": changes.pop("reason", None)}).reason
    return await revise(
        request, record, "changed the settings of", lambda editor: editor.revise(record.key, lambda _: changes, reason)
    )


@router.put(RUN + "/pulls/{index}", openapi_extra=request_body(Exclusion))
async def exclude_pull(
    request: Request, service: TheService, record: TheRun, index: Annotated[int, Path(ge=0, lt=MAX_SEGMENTS)]
) -> RunDetail:
    """Leave out a pull, window, hold or release, or put it back, even one that a check left out."""
    body = await json_object(request)
    if not isinstance(excluded := body.get("excluded"), bool):
        raise Refusal("invalid_request", 'the body must be {"excluded": true} or {"excluded": false}')
    reason = validated(Exclusion, body).reason
    noun = PROTOCOLS[record.protocol].segment if record.protocol else "segment"
    left_out = _is_left_out(await result_of(service, record), index, noun, restoring=not excluded)

    def changes(start: Start) -> dict[str, Any]:
        exclude, restore = set(start.settings.exclude), set(start.settings.restore)
        if excluded:
            exclude, restore = exclude | {index}, restore - {index}
        elif left_out or index in exclude:
            exclude, restore = exclude - {index}, restore | {index}
        return {"settings": {"exclude": sorted(exclude), "restore": sorted(restore)}}

    action = f"{'excluded' if excluded else 'restored'} {noun} {index} of"
    return await revise(request, record, action, lambda editor: editor.revise(record.key, changes, reason, index))


def _is_left_out(result: Result, index: int, noun: str, *, restoring: bool) -> bool:
    if result.detail is None or (row := result.detail.segment(index)) is None:
        raise Refusal("unknown_pull", f"this run has no {noun} {index}; they are counted from 0")
    if restoring and row.excluded and not row.restorable:
        raise Refusal("not_restorable", f"{noun} {index} cannot be used: {row.reason}")
    return row.excluded


@router.post(RUN + "/close")
async def close_run(request: Request, service: TheService, record: TheRun) -> RunDetail:
    """End a run whose publisher will send no stop. If it does come back, the run opens again."""
    closed = await service.writer.call(lambda editor: editor.close_run(record.key))
    audit(request, f"closed {record.instrument}/{record.name}")
    return await _reanalysed(service, closed)


@router.delete(RUN, status_code=204)
async def delete_run(request: Request, service: TheService, record: TheRun) -> None:
    """Remove a run and all of its samples, for good."""
    await service.writer.delete(record.key)
    audit(request, f"deleted {record.instrument}/{record.name}, with {record.samples} samples")
    service.results.forget(record.id)


async def revise(request: Request, record: Record, action: str, edit: Callable[[StoreEditor], Record]) -> RunDetail:
    """Make an edit that the run's history records, and log `action` with the values that it changed."""
    service: RunningService = request.app.state.service
    known = 0

    def noted_edit(editor: StoreEditor) -> Record:
        nonlocal known  # read on the writer's thread, where no other edit can come between
        known = max((change.number for change in service.store.history(record.id)), default=0)
        return edit(editor)

    revised = await service.writer.call(noted_edit)
    change = next((change for change in service.store.history(record.id) if change.number > known), None)
    audit(request, f"{action} {record.instrument}/{record.name}: {_described(change)}")
    return await _reanalysed(service, revised)


def _described(change: Change | None) -> str:
    if change is None:
        return "nothing changed"
    values = ", ".join(f"{value.name} from {quoted(value.before)} to {quoted(value.after)}" for value in change.values)
    return f"{values}; reason {quoted(change.reason)}" if change.reason else values


async def _reanalysed(service: RunningService, record: Record) -> RunDetail:
    """A short run is analysed before the answer, so that the next request already sees the change."""
    with suppress(Refusal):
        await service.results.get(record, fresh=True, timeout=_REANALYSIS_TIMEOUT)
    return service.detail(record)
