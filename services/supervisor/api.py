"""The supervisor's routes. Each request for data runs in a thread, so that a slow one holds up no other."""

import secrets
from importlib.metadata import version
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import PlainTextResponse, StreamingResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CollectorRegistry
from starlette.convertors import PathConvertor, register_url_convertor

from schemas.records import AlertKind, Severity, Status
from services.supervisor import queries
from services.supervisor.exposition import exposition
from services.supervisor.fleet import Fleet
from services.supervisor.views import AlertList, BatteryDetail, BatteryList, FleetSummary, Sort

Offset = Annotated[int, Query(ge=0, le=10**9, description="How many to skip.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most to give: 100 if not given, and 1,000 at most.")]


class AnyText(PathConvertor):
    regex = r"[\s\S]*"  # an id may hold a newline too


register_url_convertor("text", AnyText())


class CsvResponse(Response):
    media_type = "text/csv"


class MetricsResponse(Response):
    media_type = "text/plain; version=0.0.4"


def create_api(fleet: Fleet, registry: CollectorRegistry, token: str | None = None) -> FastAPI:
    app = FastAPI(
        title="softcell supervisor",
        description="Each battery's latest state. What is not known is null, and times are event time.",
        version=version("softcell"),
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.include_router(data_routes(fleet, registry), dependencies=[token_check(token)] if token else [])

    # These hold no data, so they need no token.
    @app.get("/healthz", include_in_schema=False)
    async def alive() -> PlainTextResponse:
        return PlainTextResponse("ok\n")

    @app.get("/readyz", include_in_schema=False)
    async def ready() -> PlainTextResponse:
        return PlainTextResponse("ok\n") if fleet.rebuilt else PlainTextResponse("rebuilding\n", 503)

    return app


def token_check(token: str) -> Any:
    async def check(
        given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
    ) -> None:
        if not (given and secrets.compare_digest(given.credentials.encode(), token.encode())):
            raise HTTPException(401, "send the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"})

    return Depends(check)


def data_routes(fleet: Fleet, registry: CollectorRegistry) -> APIRouter:
    routes = APIRouter(generate_unique_id_function=lambda route: route.name)

    def matching(
        search: Annotated[str, Query(description="Any part of the id, in either case.")] = "",
        status: Status | None = None,
        battery_type: str | None = None,
        silent: bool | None = None,
        sort: Annotated[Sort, Query(description="By default the worst status, then the lowest SoH.")] = "attention",
        descending: bool = False,
    ) -> queries.Matches:
        return queries.find(fleet, search, sort, descending, status=status, battery_type=battery_type, silent=silent)

    @routes.get("/api/fleet")
    def fleet_summary() -> FleetSummary:
        """Totals over the whole fleet."""
        return queries.fleet_summary(fleet)

    @routes.get("/api/batteries")
    def batteries(
        found: Annotated[queries.Matches, Depends(matching)], offset: Offset = 0, limit: Limit = 100
    ) -> BatteryList:
        """One page of the batteries."""
        return queries.battery_list(fleet, found, offset, limit)

    @routes.get("/api/batteries.csv", response_class=CsvResponse)
    def batteries_csv(found: Annotated[queries.Matches, Depends(matching)]) -> Response:
        """All the batteries that match, for a spreadsheet."""
        return StreamingResponse(queries.csv_parts(fleet, found), media_type=CsvResponse.media_type)

    @routes.get("/api/batteries/{battery_id:text}", responses={404: {"description": "No battery has this id."}})
    def battery(
        battery_id: str, id: Annotated[str, Query(description="In place of the path's, for an id such as `..`.")] = ""
    ) -> BatteryDetail:
        """All that is known of one battery."""
        if not (found := queries.details(fleet, queries.matching(fleet, battery_id=id or battery_id))):
            raise HTTPException(404, "no battery has this id")
        return found[0]

    @routes.get("/api/alerts")
    def alerts(
        state: Annotated[Literal["firing", "resolved"], Query(description="`firing` if not given.")] = "firing",
        battery_id: str | None = None,
        kind: AlertKind | None = None,
        severity: Severity | None = None,
        offset: Offset = 0,
        limit: Limit = 100,
    ) -> AlertList:
        """The latest change of each alert: the most severe first, then the newest."""
        return queries.alert_list(
            fleet, offset, limit, state=state, battery_id=battery_id, kind=kind, severity=severity
        )

    @routes.get("/metrics", response_class=MetricsResponse)
    def metrics() -> Response:
        """For Prometheus."""
        return MetricsResponse(exposition(registry))

    return routes
