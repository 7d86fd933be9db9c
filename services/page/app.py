"""The live fleet page and the API's reference, served beside the supervisor's API."""

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from prometheus_client import CollectorRegistry

from services.page.document import FLEET_SCRIPTS, render
from services.supervisor.api import create_api
from services.supervisor.fleet import Fleet


def create_app(fleet: Fleet, registry: CollectorRegistry, token: str | None = None, title: str = "Fleet") -> FastAPI:
    """The pages hold no data, so they need no token."""
    app, page = create_api(fleet, registry, token), render("page.html", title, FLEET_SCRIPTS)

    @app.get("/", include_in_schema=False)
    async def fleet_page() -> HTMLResponse:
        return HTMLResponse(page)

    @app.get("/docs", include_in_schema=False)
    async def api_reference() -> HTMLResponse:
        return HTMLResponse(render("api.html", "API reference", api=app.openapi()))

    return app
