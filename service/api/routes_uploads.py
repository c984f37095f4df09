"""Routes that take files, show how they would be read, and make a run of them."""

import time
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import JSONResponse

from ...protocol.errors import Refusal
from ...protocol.logbook import Logbook
from ...protocol.runs import RunDetail
from ...protocol.topics import NAME_PATTERN
from ...protocol.wording import Text, Worded
from .. import limits
from ..store.editor import StoreEditor
from ..uploads.documents import Job, Plan, Preview, Suggestion, UploadLimits, UploadStatus
from ..uploads.registry import Upload
from .audit import audit
from .common import TheService, json_object, pieces_of, validated
from .errors import status_of
from .schemas import request_body

router = APIRouter(prefix="/api/v1/uploads", tags=["files"])
NameInQuery = Annotated[str, Query(pattern=NAME_PATTERN)]


async def _upload(service: TheService, id_: Annotated[str, Path(alias="id")]) -> AsyncIterator[Upload]:
    with service.uploads.get(id_).in_use() as upload:
        yield upload


TheUpload = Annotated[Upload, Depends(_upload)]


@router.get("")
async def get_upload_limits() -> UploadLimits:
    """What one upload may hold."""
    return UploadLimits(
        files=limits.MAX_UPLOAD_FILES, bytes=limits.MAX_UPLOAD_FILE_BYTES, idle_seconds=limits.UPLOAD_IDLE_SECONDS
    )


@router.post("", status_code=201)
async def begin_upload(service: TheService) -> UploadStatus:
    """An empty upload, to send files to."""
    return service.uploads.begin().status()


@router.get("/{id}")
async def get_upload(upload: TheUpload) -> UploadStatus:
    """Asking also keeps the upload from being removed."""
    return upload.status()


@router.delete("/{id}", status_code=204)
async def delete_upload(service: TheService, upload: TheUpload) -> None:
    """Remove the files, and stop any reading of them."""
    await service.uploads.remove(upload)


@router.post("/{id}/files", status_code=201, openapi_extra=request_body(binary=True))
async def add_file(
    request: Request, service: TheService, upload: TheUpload, name: Annotated[str, Query(min_length=1, max_length=255)]
) -> UploadStatus:
    """One file's bytes. Its `name` is kept as text, and is never used as a path."""
    upload.check_size(int(request.headers.get("content-length", 0)))
    await upload.receive(name, pieces_of(request), service.writer.check_room)
    return upload.status()


@router.get("/{id}/suggestion", response_model=Suggestion)
async def suggest_plan(upload: TheUpload) -> Response:
    """Which files seem to be forward and reverse pulls, or a list of windows. Nothing is read that way unasked."""
    return Response(await upload.reader.do(_job("suggest", upload, Plan())), media_type="application/json")


@router.post("/{id}/preview", response_model=Preview, openapi_extra=request_body(Plan))
async def preview_plan(request: Request, upload: TheUpload) -> Response:
    """The first file's columns, some files drawn as they would be read, and whatever is still needed."""
    plan = validated(Plan, await json_object(request))
    return Response(await upload.reader.do(_job("preview", upload, plan)), media_type="application/json")


@router.post("/{id}/run", status_code=201, response_model=RunDetail, openapi_extra=request_body(Plan))
async def make_run(
    request: Request, service: TheService, upload: TheUpload, instrument: NameInQuery, run: NameInQuery
) -> RunDetail | Response:
    """Make a new run of the files: all of it, or nothing. The upload stays until it is deleted.

    An error that names an option also has `parts`, as a finding has.
    """
    job = _job("run", upload, validated(Plan, await json_object(request)))
    record = await service.writer.call(lambda editor: editor.begin_import((instrument, run)))
    size = 0

    def add(payload: bytes, editor: StoreEditor) -> None:
        service.writer.check_room()
        editor.add_imported(record, [payload])

    async def store(payload: bytes) -> None:
        nonlocal size
        if (size := size + len(payload)) > limits.MAX_UPLOAD_RUN_BYTES:
            cause = f"these files hold over {limits.MAX_UPLOAD_RUN_BYTES} bytes of samples; use `workscape replay`"
            raise Refusal("too_large", cause)
        await service.writer.call(partial(add, payload))

    try:
        await upload.reader.do(job, store)
        record.updated, record.recent_samples = time.time(), 0.0
        await service.writer.call(lambda editor: editor.finish_import(record, None, Logbook()))
    except Refusal as refusal:
        if not (isinstance(refusal.message, Text) and (worded := Worded(message=refusal.message)).parts):
            raise
        return JSONResponse({"error": {"code": refusal.code} | worded.model_dump()}, status_of(refusal.code))
    finally:
        service.writer.submit(lambda editor: editor.end_import(record))
    audit(request, f"made {instrument}/{run} from uploaded files, with {record.samples} samples")
    return service.detail(record)


def _job(task: Literal["suggest", "preview", "run"], upload: Upload, plan: Plan) -> Job:
    if not upload.paths:
        raise Refusal("invalid_request", "this upload has no files; send some first")
    return Job(task=task, paths=upload.paths, plan=plan)
