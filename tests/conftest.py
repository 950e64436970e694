import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.servers import BACKENDS, fresh_database, in_thread

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
threadpool_limits(1)


@pytest.fixture(params=BACKENDS)
def database_url(request, tmp_path):
    """An empty database of each kind."""
    with fresh_database(request.param, tmp_path) as url:
        yield url


@pytest.fixture(scope="module", params=BACKENDS)
def api(request, tmp_path_factory):
    """A service on each kind of database. A file's tests share it, and keep to their own ids."""
    with (
        fresh_database(request.param, tmp_path_factory.mktemp("api")) as url,
        in_thread(url, job_workers=1) as client,
    ):
        yield client
