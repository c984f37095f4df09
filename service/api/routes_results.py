"""Routes that give a run's estimates."""

import asyncio
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Response, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool

from ...figures.display import table_of
from ...protocol.errors import Refusal
from ...protocol.estimate import Profile
from ...protocol.pull_trace import PullTrace
from ...protocol.result import Result, Trace
from ...protocol.tables import profile_csv
from ..running import RunningService
from ..store.record import Record
from .common import RUN, TheRun, TheService, download_headers
from .errors import error_response
from .schemas import CSV

router = APIRouter(tags=["results"])
_parsed = lru_cache(maxsize=4)(Result.model_validate_json)
_DELETED = 4404  # a WebSocket's closing code


async def result_of(service: RunningService, record: Record) -> Result:
    return _parsed((await service.results.get(record)).text)


@router.get(RUN + "/result", response_model=Result)
async def get_result(service: TheService, record: TheRun) -> Response:
    """The latest result document. `/live` is a WebSocket that sends it, and then each new one."""
    return Response((await service.results.get(record)).text, media_type="application/json")


@router.get(RUN + "/profiles/{name}", response_model=Profile, responses={200: {"content": CSV}})
async def get_profile(
    service: TheService,
    record: TheRun,
    name: str,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    tilt: Annotated[float, Query(ge=-1e9, le=1e9, description="A force, in pN: gives G(x) - tilt x")] = 0.0,
) -> Response:
    """One of the result's profiles."""
    result = await result_of(service, record)
    if (profile := result.profiles.get(name)) is None:
        held = ", ".join(result.profiles) or "none yet"
        raise Refusal("unknown_profile", f"there is no profile {name[:64]!r}; this run has {held}")
    if tilt:
        profile = profile.tilted(tilt / (result.units.kt or 1.0))
    if form == "json":
        return Response(profile.model_dump_json(), media_type="application/json")
    text = profile_csv(result.model_copy(update={"profiles": {name: profile}}), name)
    return Response(text, headers=download_headers(record, f"_{name}.csv"), media_type="text/csv")


@router.get(RUN + "/tables/{name}", response_class=Response, responses={200: {"content": CSV}})
async def get_result_table(service: TheService, record: TheRun, name: str) -> Response:
    """One of the protocol's tables, as CSV."""
    text = await run_in_threadpool(lambda result: table_of(result, name).csv(), await result_of(service, record))
    return Response(text, headers=download_headers(record, f"_{name}.csv"), media_type="text/csv")


def _add_short_route(name: str, description: str) -> None:
    async def get(service: TheService, record: TheRun) -> Response:
        return await get_result_table(service, record, name)

    path, responses = f"{RUN}/{name}", {200: {"content": CSV}}
    router.get(path, name=f"get_{name}", description=description, response_class=Response, responses={**responses})(get)


_add_short_route("rips", "The rips of each pull, as CSV.")
_add_short_route("work", "The work of each pull, on molecule, handles and trap together, and its first rip, as CSV.")
_add_short_route("states", "The states of each hold of a hopping run, as CSV.")


@router.get(RUN + "/pulls/{index}", response_model=PullTrace)
async def get_pull(service: TheService, record: TheRun, index: Annotated[int, Path(ge=0)]) -> Response:
    """One pull, thinned, with its molecule's branches and the state at each point. It may be an excluded one."""
    return Response(await service.results.pull(record, index), media_type="application/json")


@router.get(RUN + "/trace", response_model=Trace)
async def get_trace(service: TheService, record: TheRun) -> Response:
    """The latest samples, thinned for display."""
    return Response(await service.results.trace(record), media_type="application/json")


@router.websocket(RUN + "/live")
async def live(socket: WebSocket, service: TheService, instrument: str, run: str) -> None:
    try:
        record = service.record(instrument, run)
    except Refusal as refusal:
        return await socket.send_denial_response(error_response(refusal))
    await socket.accept()
    service.websockets += 1
    pushing = asyncio.create_task(_push(socket, service, record))
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        service.websockets -= 1
        pushing.cancel()


async def _push(socket: WebSocket, service: RunningService, record: Record) -> None:
    """Nothing is queued: whenever the reader can take a document, it gets the latest."""
    sent = None
    with suppress(WebSocketDisconnect, RuntimeError):  # either means that the reader has gone
        while (current := service.records.get(record.key)) and current.id == record.id:
            try:
                text = (await service.results.get(record, timeout=1.0)).text
            except Refusal:
                continue
            if text == sent:
                await service.results.next_update(record.id).wait()
            else:
                service.results.analyst.ask("watch", [record.id])
                await socket.send_text(text)
                sent = text
        await socket.close(_DELETED, "the run was deleted")
