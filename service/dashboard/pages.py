"""The dashboard's and the API page's files, all from this machine."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

from ...figures.plotly_js import installed_file, plotly_script

_STATIC = Path(__file__).with_name("static")
# Windows takes media types from its registry, where scripts are often plain text.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def pages_router() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}
    files["plotly.min.js"] = plotly_script()
    files |= {
        name: installed_file("fastapi_offline", "static", name) for name in ("swagger-ui-bundle.js", "swagger-ui.css")
    }

    @router.get("/static/{name}")
    def static(name: str, request: Request) -> Response:
        if name not in files:
            raise HTTPException(404, "There is no such file. The dashboard is at /.")
        path = files[name]
        response = FileResponse(path, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix], stat_result=path.stat())
        if request.headers.get("if-none-match") == response.headers["etag"]:
            return Response(status_code=304, headers=_HEADERS | {"ETag": response.headers["etag"]})
        return response

    @router.get("/")
    def dashboard(request: Request) -> Response:
        return static("index.html", request)

    @router.get("/docs")
    def docs(request: Request) -> Response:
        return static("docs.html", request)

    return router
