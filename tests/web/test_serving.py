"""How the pages and their files are served."""

import pytest

from app.services.access.callers import Role
from app.services.access.keys import create_key
from app.web.routes import PAGES


def test_the_pages_need_no_key_and_may_not_be_framed_or_run_inline_code(service):
    create_key(service.database, Role.ADMIN)
    for page in PAGES:
        assert service.get(f"/static/{page.name}/page.js").status_code == 200
        response = service.get(page.path)
        assert response.headers["content-type"] == "text/html; charset=utf-8"
        policy = response.headers["content-security-policy"]
        assert "frame-ancestors 'none'" in policy
        assert "script-src 'self';" in policy
        assert "unsafe" not in policy


@pytest.mark.parametrize("path", ["/static/plotly.min.js", "/favicon.ico"])
def test_a_file_is_sent_packed_and_only_once(service, path):
    first = service.get(path)
    assert first.headers["content-encoding"] == "gzip"
    assert service.get(path, headers={"Accept-Encoding": "identity"}).content == first.content
    assert service.get(path, headers={"If-None-Match": first.headers["etag"]}).status_code == 304


def test_only_the_static_files_are_served(service):
    for name in ("nothing.js", "common", "..%2Froutes.py", "%2E%2E/routes.py"):
        assert service.get(f"/static/{name}").status_code == 404
