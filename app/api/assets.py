"""Assets: their meters, their settings, and what is on board."""

from typing import Annotated

from fastapi import Body, Path, Query, Request, Response

from app.api.context import caller_of, context_of
from app.api.queries import HistoryQuery, PageQuery, UntilQuery, VoidQuery, WrittenTime
from app.api.routing import ONLY_NEW, Id, also_created, json_response, needs, new_router, only_new
from app.schemas.assets import Asset, AssetPage, AssetSettings, AssetView
from app.schemas.events import HistoryPage, MeterReading, OneOrMany, Receipt, StoredEvent
from app.services.access.callers import Role
from app.services.events import asset_settings, history, meters
from app.services.events.appending import alone, in_array
from app.services.fleet import aircraft

router = new_router("Assets")
_READER = needs(Role.READER, 404)


@router.get("/v1/assets", openapi_extra=needs(Role.READER))
async def list_assets(request: Request, query: Annotated[PageQuery, Query()]) -> AssetPage:
    """Every asset, with its meters, its utilisation and its next check."""
    context = context_of(request)
    return await context.read(aircraft.list_assets, context.database, **dict(query))


@router.get("/v1/assets/{id}", openapi_extra=_READER)
async def get_asset(request: Request, id: Id, query: Annotated[UntilQuery, Query()]) -> AssetView:
    """What is on board, what is due by the next two checks, and the risk that anything fails."""
    context = context_of(request)
    return await context.forecast(aircraft.asset_view, context.database, id, query.until)


@router.put(
    "/v1/assets/{id}",
    response_model=Asset,
    responses=also_created(Asset),
    openapi_extra=needs(Role.GATEWAY, 412, **ONLY_NEW),
)
async def put_asset(request: Request, id: Id, body: AssetSettings) -> Response:
    """State an asset's utilisation and its checks. What is left out is cleared."""
    context, caller = context_of(request), caller_of(request)
    created = await context.write(
        asset_settings.put_asset, context.database, caller, id, body, only_new=only_new(request)
    )
    asset = await context.read(aircraft.get_asset, context.database, id)
    return json_response(asset, 201 if created else 200)


@router.patch("/v1/assets/{id}", openapi_extra=needs(Role.GATEWAY, 404))
async def patch_asset(request: Request, id: Id, body: AssetSettings) -> Asset:
    """Change only the settings given."""
    context = context_of(request)
    await context.write(asset_settings.patch_asset, context.database, caller_of(request), id, body)
    return await context.read(aircraft.get_asset, context.database, id)


@router.post(
    "/v1/assets/{id}/meters", response_model=Receipt, openapi_extra=needs(Role.GATEWAY, 409)
)
async def post_meters(
    request: Request, id: Id, body: Annotated[OneOrMany[MeterReading], Body()]
) -> Response:
    """Meter readings, in any order. The dated components on board age by them."""
    context, caller = context_of(request), caller_of(request)
    batch, locate = (body, in_array) if isinstance(body, list) else ([body], alone)
    return json_response(
        await context.write(meters.post_meters, context.database, caller, id, batch, locate)
    )


@router.get("/v1/assets/{id}/meters/{name}", openapi_extra=_READER)
async def get_meter_history(
    request: Request, id: Id, name: Id, query: Annotated[HistoryQuery, Query()]
) -> HistoryPage:
    """The readings of one meter."""
    context = context_of(request)
    return await context.read(history.meter_history, context.database, id, name, **dict(query))


@router.delete("/v1/assets/{id}/meters/{name}/{time}", openapi_extra=needs(Role.ADMIN, 404, 409))
async def void_meter_reading(
    request: Request,
    id: Id,
    name: Id,
    time: Annotated[WrittenTime, Path(description="The reading's time")],
    query: Annotated[VoidQuery, Query()],
) -> StoredEvent:
    """Void a reading of one meter."""
    context, caller = context_of(request), caller_of(request)
    return await context.write(
        meters.void_meter_reading, context.database, caller, id, name, time, reason=query.reason
    )
