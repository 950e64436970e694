"""Serving the pages and their files. They hold no data, so they need no key."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from string import Template
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from app.web.policy import PLOTLY, content_security_policy


class Page(NamedTuple):
    path: str
    name: str
    """Its markup is `templates/NAME.html`, its script `static/NAME/page.js`, and its own styles,
    if it has any, `static/NAME/page.css`."""
    link: str | None = None
    """Its label in the navigation."""


PAGES = (
    Page("/", "fleet", "Fleet"),
    Page("/component", "component"),
    Page("/aircraft", "aircraft", "Aircraft"),
    Page("/asset", "asset"),
    Page("/models", "models", "Models"),
    Page("/model", "model"),
    Page("/imports", "imports", "Imports"),
    Page("/start", "start", "Import and fit"),
)
_HERE = Path(__file__).parent
# Not from `mimetypes`, which on Windows can call a script plain text.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Referrer-Policy": "same-origin",
    # A browser keeps each file and asks whether it changed, so an upgrade never mixes versions.
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}


@dataclass(frozen=True)
class _File:
    media_type: str
    plain: bytes
    packed: bytes
    digest: str

    @classmethod
    def of(cls, content: bytes, media_type: str) -> "_File":
        digest = hashlib.blake2b(content, digest_size=12).hexdigest()
        return cls(media_type, content, gzip.compress(content, 5, mtime=0), digest)

    def answer(self, request: Request) -> Response:
        headers = {**_HEADERS, "ETag": f'W/"{self.digest}"'}
        headers["Content-Security-Policy"] = content_security_policy()
        if self.digest in request.headers.get("if-none-match", ""):
            return Response(None, 304, headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            zipped = headers | {"Content-Encoding": "gzip"}
            return Response(self.packed, 200, zipped, self.media_type)
        return Response(self.plain, 200, headers, self.media_type)


@cache
def _static_paths() -> dict[str, Path]:
    """A request can only pick from this list, so no name leads out of the folder."""
    folder = _HERE / "static"
    own = (path for path in folder.rglob("*") if path.suffix in _MEDIA_TYPES)
    return {path.relative_to(folder).as_posix(): path for path in own} | {PLOTLY.name: PLOTLY}


@cache
def _static_file(name: str) -> _File:
    path = _static_paths().get(name)
    if path is None:
        raise HTTPException(404)
    return _File.of(path.read_bytes(), _MEDIA_TYPES[path.suffix])


@cache
def _page_file(name: str) -> _File:
    shell, main = (
        (_HERE / "templates" / f"{part}.html").read_text(encoding="utf-8")
        for part in ("shell", name)
    )
    sheets = [each for each in ("common/base.css", f"{name}/page.css") if each in _static_paths()]
    page = Template(shell).substitute(
        page=name,
        title=name.title(),
        styles="".join(f'<link rel="stylesheet" href="static/{sheet}">' for sheet in sheets),
        links="".join(f'<a href=".{each.path}">{each.link}</a>' for each in PAGES if each.link),
        main=main,
    )
    return _File.of(page.encode(), "text/html")


def _page(name: str, request: Request) -> Response:
    return _page_file(name).answer(request)


def _static(request: Request) -> Response:
    return _static_file(request.path_params["name"]).answer(request)


def _icon(request: Request) -> Response:
    return _static_file("icon.svg").answer(request)


routes = [
    *(Route(path, partial(_page, name), name=f"{name}_page") for path, name, _ in PAGES),
    Route("/static/{name:path}", _static),
    Route("/favicon.ico", _icon),
]
