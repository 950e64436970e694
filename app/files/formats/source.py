"""A file's bytes, unpacked if it is gzipped, within the limits on size."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from app.files.errors import FileError, FileTooLarge
from app.settings import limits

BLOCK = 2**20


@dataclass(frozen=True)
class Source:
    content: Path | bytes
    gzipped: bool
    size: int
    """In bytes, once unpacked."""

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        content = self.content
        with io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as stream:
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stream)) if self.gzipped else stream

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def blocks(self) -> Iterator[bytes]:
        with self.open() as stream:
            while block := stream.read(BLOCK):
                yield block


def source_of(content: Path | bytes) -> Source:
    try:
        if isinstance(content, Path) and not content.is_file():
            content = content.read_bytes()  # a pipe can be read only once
        size = len(content) if isinstance(content, bytes) else content.stat().st_size
        plain = Source(content, False, size)
        gzipped = plain.head(2) == b"\x1f\x8b"
    except OSError as error:
        raise FileError(f"The file cannot be opened: {error.strerror}.") from None
    if not gzipped:
        return plain
    size = 0
    try:
        # The size that a gzip file declares is modulo 4 GiB and may be false, so count.
        for block in Source(content, True, 0).blocks():
            size += len(block)
            check_unpacked(size)
    except (OSError, EOFError, zlib.error):
        raise FileError("This gzip file is damaged or cut short. Copy it again.") from None
    return Source(content, True, size)


def check_unpacked(size: int) -> None:
    most = limits().max_unpacked_bytes
    if size > most:
        raise FileTooLarge(
            f"The file unpacks to more than {most:,} bytes. Split it, or raise "
            "WEARCAST_MAX_UNPACKED_BYTES."
        )


def check_rows(count: int) -> None:
    most = limits().max_file_rows
    if count > most:
        raise FileTooLarge(
            f"The file has more than {most:,} rows. Split it, or raise WEARCAST_MAX_FILE_ROWS."
        )


def check_cells(count: int) -> None:
    """Empty cells take no room in a file but do in a table, so the rows alone are no bound."""
    most = 10 * limits().max_file_rows
    if count > most:
        raise FileTooLarge(
            f"The table spans more than {most:,} cells. Split it, delete stray cells far from the "
            "table, or raise WEARCAST_MAX_FILE_ROWS."
        )
