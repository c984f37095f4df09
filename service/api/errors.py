"""Every error as the same JSON, under a status that fits its code."""

from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ...protocol.errors import Refusal
from ...readers.findings import valid_unicode

_CODES = {
    400: ("malformed",),
    401: ("unauthorized",),
    403: ("forbidden", "read_only", "other_instrument"),
    404: (
        "not_found",
        "unknown_run",
        "unknown_profile",
        "unknown_pull",
        "unknown_table",
        "unknown_message",
        "unknown_upload",
    ),
    405: ("method_not_allowed",),
    408: ("timed_out",),
    409: (
        "run_exists",
        "name_taken",
        "seq_conflict",
        "after_stop",
        "missing_start",
        "not_restorable",
        "nothing_to_undo",
        "changed_meanwhile",
        "run_damaged",
        "run_deleted",
        "run_archived",
        "not_finished",
        "no_archive",
    ),
    413: ("too_large",),
    429: ("too_many_runs",),
    503: ("busy", "unhealthy", "store_damaged"),
    507: ("disk_full",),
}
_STATUS = {code: status for status, codes in _CODES.items() for code in codes}


_CONTENT = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {"content": _CONTENT, "description": "Refused"},
    "5XX": {"content": _CONTENT, "description": "Try again later"},
}


def status_of(code: str) -> int:
    return _STATUS.get(code, 422)


def headers_of(code: str) -> dict[str, str]:
    if code == "unauthorized":
        return {"WWW-Authenticate": "Bearer"}
    if code == "timed_out":
        return {"Connection": "close"}
    return {"Retry-After": "1"} if status_of(code) in (429, 503, 507) else {}


def error_response(refusal: Refusal) -> JSONResponse:
    error: dict[str, object] = {"code": refusal.code, "message": valid_unicode(refusal.message)}
    if refusal.causes:
        error["causes"] = [[valid_unicode(field), valid_unicode(cause)] for field, cause in refusal.causes]
    body = {"error": error}
    return JSONResponse(body, status_of(refusal.code), headers_of(refusal.code))


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(_request: Request, refusal: Refusal) -> JSONResponse:
        return error_response(refusal)

    @app.exception_handler(ClientDisconnect)
    async def cut_off(_request: Request, _error: ClientDisconnect) -> JSONResponse:
        return error_response(Refusal("malformed", "the request was cut short; send it again"))

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> JSONResponse:
        problem = error.errors()[0]
        field = str(problem["loc"][-1])[:64]
        if field in ("instrument", "run"):
            cause = f"the {field}'s name must be 1-64 of A-Z a-z 0-9 _ . - and must not start with a dot"
            return error_response(Refusal("invalid_name", cause))
        return error_response(Refusal("invalid_request", f"{field}: {problem['msg']}"))

    @app.exception_handler(HTTPException)
    async def other(_request: Request, error: HTTPException) -> JSONResponse:
        code = _CODES.get(error.status_code, ("invalid_request",))[0]
        hint = "; /docs lists the routes" if error.detail in ("Not Found", "Method Not Allowed") else ""
        body = {"error": {"code": code, "message": f"{error.detail}{hint}"}}
        return JSONResponse(body, error.status_code, error.headers)
