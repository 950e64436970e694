"""The fleet and its assets."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api.context import context_of
from app.api.queries import DemandQuery, HistoryQuery, PageQuery
from app.api.routing import CSV, Id, csv_response, needs, new_router
from app.schemas.events import HistoryPage
from app.schemas.fleet import FleetDemand, FleetPage, SortedFleetQuestion
from app.services.access.callers import Role
from app.services.events import history
from app.services.fleet import demand, exports, listing

router = new_router("Fleet")


class FleetQuery(SortedFleetQuestion, PageQuery):
    pass


@router.get("/v1/fleet", openapi_extra=needs(Role.READER))
async def get_fleet(request: Request, query: Annotated[FleetQuery, Query()]) -> FleetPage:
    """Components, by default by urgency, from forecasts that a background task keeps fresh."""
    context = context_of(request)
    return await context.read(
        listing.fleet_page,
        context.database,
        query,
        cursor=query.cursor,
        limit=query.limit,
        sort=query.sort,
    )


@router.get(
    "/v1/fleet.csv",
    response_class=StreamingResponse,
    responses=CSV,
    openapi_extra=needs(Role.READER),
)
async def export_fleet(
    request: Request, query: Annotated[SortedFleetQuestion, Query()]
) -> Response:
    """The whole list as a table."""
    context = context_of(request)
    lines = await context.read(listing.export_fleet, context.database, query, query.sort)
    return csv_response(lines, "fleet")


@router.get("/v1/fleet/demand", openapi_extra=needs(Role.READER))
async def get_demand(request: Request, query: Annotated[DemandQuery, Query()]) -> FleetDemand:
    """For each model, the expected failures and their range in each coming period."""
    context = context_of(request)
    return await context.forecast(
        demand.fleet_demand, context.database, query, query.period, query.periods
    )


@router.get(
    "/v1/fleet/demand.csv",
    response_class=StreamingResponse,
    responses=CSV,
    openapi_extra=needs(Role.READER),
)
async def export_demand(request: Request, query: Annotated[DemandQuery, Query()]) -> Response:
    """The demand as a table, with a row for each model and period."""
    return csv_response(exports.demand_lines(await get_demand(request, query)), "demand")


@router.get("/v1/assets/{id}/history", openapi_extra=needs(Role.READER, 404))
async def get_asset_history(
    request: Request, id: Id, query: Annotated[HistoryQuery, Query()]
) -> HistoryPage:
    """The transitions posted to an asset."""
    context = context_of(request)
    return await context.read(history.asset_history, context.database, id, **dict(query))
