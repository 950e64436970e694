"""The service. `uvicorn app.main:app` runs it."""

import logging
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from threadpoolctl import threadpool_limits

from app.api import (
    assets,
    changes,
    charts,
    components,
    corrections,
    events,
    fleet,
    forecasts,
    imports,
    jobs,
    models,
    openapi,
    operations,
    voiding,
)
from app.api.context import Context
from app.api.middleware import Observed
from app.api.problems import handle_errors
from app.logs import configure_logging
from app.services.access.keys import KeyRing
from app.services.changes.webhooks import Webhooks
from app.services.forecasts.warm_up import warm_up
from app.services.jobs.dispatcher import Dispatcher
from app.settings import Settings
from app.store.database import Database
from app.store.migration import migrate
from app.web import routes as pages

_SWITCH_SECONDS = 0.0002
_DESCRIPTION = """\
Gateways post environment transitions and degradation readings. Planners get each component's
residual-life distribution, its mean residual life, and when to replace it.

Errors are `application/problem+json`. Once a key has been made, send one as
`Authorization: Bearer KEY`.
"""


def _compile(context: Context) -> None:
    try:
        warm_up()
    except Exception:
        logging.getLogger(__name__).exception("The numerics could not be compiled")
    else:
        context.compiled.set()


def create_app(settings: Settings | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        chosen = settings or Settings()
        configure_logging(chosen)
        # Threads of the linear algebra would compete with requests, and change the rounding.
        threadpool_limits(1)
        # A write gives up the interpreter lock a dozen times, and each time waits this long for a
        # forecast to give it back.
        sys.setswitchinterval(_SWITCH_SECONDS)
        database = Database(chosen.database_url)
        migrate(database)
        app.state.context = Context(chosen, database)
        threading.Thread(target=_compile, args=[app.state.context], daemon=True).start()
        webhooks, dispatcher = Webhooks(database, chosen), Dispatcher(database, chosen)
        webhooks.start()  # first, so that a new receiver misses no change that this process finds
        dispatcher.start()
        try:
            yield
        finally:
            webhooks.stop()
            dispatcher.stop()
            await database.aclose()

    app = FastAPIOffline(
        title="Wearcast",
        version=version("wearcast"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    for resource in (
        components,
        events,
        forecasts,
        charts,
        models,
        fleet,
        changes,
        assets,
        jobs,
        imports,
        voiding,
        corrections,
        operations,
    ):
        app.router.routes.extend(resource.router.routes)
    app.router.routes.extend(pages.routes)
    app.add_middleware(Observed)
    handle_errors(app)
    app.openapi = cache(partial(openapi.document, app))  # type: ignore[method-assign]
    return app


app = create_app()


def embedded(settings: Settings, database: Database, keys: KeyRing) -> FastAPI:
    """The routes alone, with no workers, for a command that answers its own request."""
    application = create_app(settings)
    application.state.context = Context(settings, database, key_ring=keys)
    return application
