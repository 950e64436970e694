"""Reading a request's body within the limits."""

import re
import zlib
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from anyio import open_file, to_thread
from fastapi import Request
from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json
from starlette.requests import ClientDisconnect

from app.schemas.problems import MOST_FAULTS, faults_of
from app.services.errors import Invalid, Malformed, TooLarge
from app.settings import limits
from app.store.database import StoreFull

_LARGE_BODY = 2**18
_GZIP = 16 + zlib.MAX_WBITS
_MOST_MISTAKES = 10_000
_MISTAKES_TEXT = 50_000
_NOT_STRUCTURE = bytes(set(range(256)).difference(b'[]{}"'))
_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_STRINGS = re.compile(rb'"[^"]*"')


async def _chunks(request: Request, limit: int, setting: str) -> AsyncIterator[bytes]:
    """Stops at the limit, whatever length the client declares, and however far gzip inflates."""
    too_large = f"The body is larger than {limit} bytes. Send less at a time, or raise {setting}."
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise TooLarge(too_large)
    chunks = _up_to(limit, request.stream(), too_large)
    if request.headers.get("content-encoding", "").strip().lower() in ("gzip", "x-gzip"):
        chunks = _up_to(limit, _inflated(chunks), too_large)
    try:
        async for chunk in chunks:
            yield chunk
    except ClientDisconnect:
        raise Malformed("The connection closed before the body ended.") from None


async def _up_to(limit: int, chunks: AsyncIterator[bytes], too_large: str) -> AsyncIterator[bytes]:
    size = 0
    async for chunk in chunks:
        size += len(chunk)
        if size > limit:
            raise TooLarge(too_large)
        yield chunk


async def _inflated(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """A piece at a time, through as many gzip members as there are."""
    member = None
    try:
        async for chunk in chunks:
            left = chunk
            while left:
                if member is None or member.eof:
                    member = zlib.decompressobj(_GZIP)
                yield member.decompress(left, _LARGE_BODY)
                left = member.unused_data if member.eof else member.unconsumed_tail
    except zlib.error:
        raise Malformed("The body is not gzip, as its Content-Encoding says.") from None
    if member and not member.eof:
        raise Malformed("The gzip body is cut short. Send it again.")


async def _whole(request: Request) -> bytes:
    chunks = _chunks(request, limits().max_body_bytes, "WEARCAST_MAX_BODY_BYTES")
    return b"".join([chunk async for chunk in chunks])


@asynccontextmanager
async def uploaded_file(request: Request) -> AsyncIterator[Path]:
    """The body in a temporary file, so that uploads which wait their turn take no memory."""
    chunks = _chunks(request, limits().max_upload_bytes, "WEARCAST_MAX_UPLOAD_BYTES")
    async with AsyncExitStack() as stack:
        try:
            path = Path(stack.enter_context(TemporaryDirectory(prefix="wearcast-"))) / "upload"
            async with await open_file(path, "wb") as file:
                async for chunk in chunks:
                    await file.write(chunk)
        except OSError as error:
            raise StoreFull("The disk for temporary files is full, or takes no writes.") from error
        yield path


async def refuse_body(request: Request) -> None:
    """For a route that takes none. Some clients send an empty document all the same."""
    if (await _whole(request)).strip() not in (b"", b"{}", b"null"):
        raise Invalid.at("body", "This route takes no body. /docs lists what its query may hold.")


def parse_json(body: bytes) -> Any:
    """NaN and infinities are let through, so that validation can name their fields."""
    if body.startswith(b"\x1f\x8b"):
        raise Malformed("The body is compressed. Send it with `Content-Encoding: gzip`.")
    if _nests_deeper(body, limits().max_nesting):
        raise Invalid.at("body", f"Nest arrays and objects at most {limits().max_nesting} deep.")
    if body.count(b",") + body.count(b"{") > limits().max_body_values:
        raise TooLarge(
            f"The body holds more than {limits().max_body_values} values. Send less at a time, or "
            "raise WEARCAST_MAX_BODY_VALUES."
        )
    try:
        parsed = from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        raise Malformed(f"The body is not JSON in UTF-8: {error}.") from None
    if isinstance(parsed, list) and len(parsed) > limits().max_batch_rows:
        raise TooLarge(
            f"The batch has {len(parsed)} rows, and the limit is {limits().max_batch_rows}. Split "
            "it, or raise WEARCAST_MAX_BATCH_ROWS."
        )
    return parsed


def _parse_large(body: bytes, expected: Any) -> Any:
    """FastAPI spells out every mistake, and a million of them would take gigabytes."""
    parsed = parse_json(body)
    try:
        TypeAdapter(expected).validate_python(parsed)
    except ValidationError as error:
        if error.error_count() > _MOST_MISTAKES:
            text = error.json(include_url=False, include_input=False)[:_MISTAKES_TEXT]
            first = from_json(text, allow_partial=True)[:-1]
            raise Invalid.of(faults_of(first[:MOST_FAULTS], parsed)) from None
    return parsed


def _nests_deeper(body: bytes, depth: int) -> bool:
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    brackets = body.translate(_AS_BRACKETS, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = _STRINGS.sub(b"", brackets)
    for _ in range(depth):  # each pass takes away the innermost level
        if b"[]" not in brackets:
            return brackets.count(b"[") > depth
        brackets = brackets.replace(b"[]", b"")
    return b"[" in brackets


class JsonRequest(Request):
    """A request whose body is JSON whatever type it declares, since `curl -d` declares a form."""

    parsed: Any

    @classmethod
    async def read(cls, request: Request, expected: Any) -> "JsonRequest":
        body = await _whole(request)
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        read = cls(request.scope, request.receive)
        read._body = body
        if len(body) > _LARGE_BODY:
            read.parsed = await to_thread.run_sync(_parse_large, body, expected)
        elif body:
            read.parsed = parse_json(body)
        return read

    async def json(self) -> Any:
        return self.parsed
