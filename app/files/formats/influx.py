"""InfluxDB's annotated CSV, as a Flux query gives it.

The file is a run of blocks. Each has annotations (`#group`, `#datatype`, `#default`) and a header
of its own, whose columns may differ from the others'. They are read as one table of all columns.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from app.files.errors import FileError
from app.files.sheet import MOST_COLUMNS, Row, filled

_HEADER = re.compile(r'^[,;\t" ]*result"?([,;\t])[" ]*table\b[^\r\n]*\b_time\b', re.MULTILINE)
_SEARCHED = 20_000


@dataclass
class _Block:
    names: Row = field(default_factory=list)
    annotations: dict[str, Row] = field(default_factory=dict)


def influx_delimiter(head: str) -> str | None:
    """None if the text is not from InfluxDB."""
    header = _HEADER.search(head[:_SEARCHED].replace("\r", "\n"))
    return header[1] if header else None


def influx_keys(rows: Iterable[Row]) -> tuple[Row, Row]:
    """The columns of all blocks, and the tags among them, which tell one series from another."""
    keys: dict[str, None] = {}
    tags: dict[str, None] = {}
    for block, row in _in_blocks(rows):
        if row is block.names:
            keys |= dict.fromkeys(row)
            # With no annotations, only a table that was not pivoted shows which are tags.
            grouped = block.annotations.get("#group") or ["true"] * len(row) * ("_value" in row)
            for name, flag in zip(row, grouped, strict=False):
                if (
                    flag.strip().lower() == "true"
                    and name not in ("", "result", "table")
                    and name[0] != "_"
                ):
                    tags[name] = None
            if len(keys) > MOST_COLUMNS:
                raise FileError(f"The blocks have over {MOST_COLUMNS:,} different columns.")
    return list(keys), list(tags)


def influx_rows(rows: Iterable[Row], keys: Row) -> Iterator[Row]:
    """An annotation or a header gives a blank row, so that rows keep their numbers."""
    defaults: dict[str, str] = {}
    for number, (block, row) in enumerate(_in_blocks(rows), 1):
        if row is block.names:
            defaults = dict(zip(row[1:], block.annotations.get("#default", [])[1:], strict=False))
        if row is block.names or not row:
            yield []
            continue
        if len(row) != len(block.names):
            raise FileError(
                f"This row has {len(row)} cells, but its block has {len(block.names)} columns. "
                "The export may have been cut short, so run the query again.",
                number,
            )
        cells = dict(zip(block.names, row, strict=True))
        yield [cells.get(key) or defaults.get(key, "") for key in keys]


def _in_blocks(rows: Iterable[Row]) -> Iterator[tuple[_Block, Row]]:
    """Each row with its block. A header is the block's `names`, and what is no data is empty."""
    block = _Block()
    for row in rows:
        if row and row[0].startswith("#"):
            block = _Block() if block.names else block
            block.annotations[row[0]] = row
            yield block, []
        elif ("result", "table") in pairwise(cell.strip() for cell in row[:3]):
            block = _Block([cell.strip() for cell in row], {} if block.names else block.annotations)
            yield block, block.names
        else:
            yield block, row if block.names and filled(row) > 1 else []
