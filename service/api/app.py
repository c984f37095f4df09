"""The HTTP application."""

from typing import Any

from fastapi import FastAPI

from ...protocol.messages import Start
from ...protocol.pull_trace import PullTrace
from ...protocol.result import Result, Trace
from ...protocol.version import VERSION
from ..dashboard import dashboard_router
from ..running import RunningService
from . import (
    routes_analysts,
    routes_archive,
    routes_data,
    routes_forms,
    routes_logbook,
    routes_pool,
    routes_results,
    routes_runs,
    routes_service,
    routes_table,
    routes_uploads,
)
from .access import AccessGuard
from .errors import ERRORS, handle_errors
from .schemas import body_schemas, simplify_pairs

_ROUTES = (
    routes_runs,
    routes_table,
    routes_logbook,
    routes_results,
    routes_analysts,
    routes_data,
    routes_archive,
    routes_uploads,
    routes_forms,
    routes_pool,
    routes_service,
)


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            document = super().openapi()
            components = document["components"]
            components["schemas"] = body_schemas() | components["schemas"]
            simplify_pairs(components)
            if self.state.service.config.token:
                components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
                document["security"] = [{"token": []}]
        return super().openapi()


def create_app(service: RunningService) -> FastAPI:
    app = _App(
        title="Workscape",
        summary="Free-energy landscapes from the live stream of an optical trap or an AFM.",
        version=VERSION,
        docs_url=None,
        redoc_url=None,
        responses=ERRORS,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.add_middleware(AccessGuard, config=service.config)
    handle_errors(app)

    async def result_of(instrument: str, run: str) -> Result:
        return await routes_results.result_of(service, service.record(instrument, run))

    async def trace_of(instrument: str, run: str) -> Trace:
        return Trace.model_validate_json(await service.results.trace(service.record(instrument, run)))

    async def start_of(instrument: str, run: str) -> Start | None:
        return service.start(service.record(instrument, run))

    for routes in _ROUTES:
        app.include_router(routes.router)

    async def pull_of(instrument: str, run: str, index: int) -> PullTrace:
        return PullTrace.model_validate_json(await service.results.pull(service.record(instrument, run), index))

    async def reasons_of(instrument: str, run: str) -> dict[str, str]:
        return service.detail(service.record(instrument, run)).exclusion_reasons

    app.include_router(dashboard_router(result_of, trace_of, start_of, pull_of, reasons_of))
    return app
