"""Data for charts."""

from typing import Annotated

from fastapi import Query, Request

from app.api.context import context_of
from app.api.queries import AtQuery, ModelChartQuery
from app.api.routing import Id, needs, new_router
from app.schemas.charts import Chart, ForecastHistory
from app.schemas.model_chart import ModelChart
from app.services.access.callers import Role
from app.services.fleet.model_chart import model_chart
from app.services.forecasts import charts

router = new_router("Charts")
_READER = needs(Role.READER, 404, 409)


@router.get("/v1/components/{id}/chart", openapi_extra=_READER)
async def get_chart(request: Request, id: Id, query: Annotated[AtQuery, Query()]) -> Chart:
    """The readings, the states and the forecast fan, thinned to a bounded size."""
    context = context_of(request)
    return await context.forecast(charts.chart, context.database, id, query.at)


@router.get("/v1/components/{id}/forecast-history", openapi_extra=_READER)
async def get_forecast_history(
    request: Request, id: Id, query: Annotated[AtQuery, Query()]
) -> ForecastHistory:
    """How the forecast has moved: the residual life at up to seven ages since installation."""
    context = context_of(request)
    return await context.forecast(charts.forecast_history, context.database, id, query.at)


@router.get("/v1/models/{id}/chart", openapi_extra=needs(Role.READER, 404))
async def get_model_chart(
    request: Request, id: Id, query: Annotated[ModelChartQuery, Query()]
) -> ModelChart:
    """Its components' paths, and their lives beside the model's law. A large fleet is sampled."""
    context = context_of(request)
    return await context.forecast(model_chart, context.database, id, query.channel)
