"""What `wearcast import --dry-run` prints."""

from collections.abc import Sequence
from typing import Any

import typer

_PRINTED_APART = ("preview", "signals", "attributes", "warnings", "suggestions")
_SHOWN = ("row", "component", "time", "state")
_MOST_ROWS = 10


def print_review(result: dict[str, Any]) -> None:
    """A service of an earlier release answers with only the file's reading."""
    _print_reading(result["file"])
    for each in result.get("existing", ()):
        examples = ", ".join(each["examples"])
        typer.echo(f"{'Already stored':<16}{each['count']:,} under {each['model']}: {examples}")
    _print_list(
        f"New components: {result['components_created']:,}",
        result.get("new_components", ()),
        ("id", "installed_at", "age", "asset", "position", "first_time", "first_value", "doubt"),
    )
    _print_list(
        f"Readings that look wrong, in the {result.get('components_screened', 0):,} components "
        "that were searched",
        result.get("suspect_readings", ()),
        ("row", "component", "time", "channel", "kind", "value", "count"),
    )
    _print_list(
        f"Stored readings that it replaces: {result.get('replaced', 0):,}",
        [_replacement(each) for each in result.get("replaced_readings", ())],
        ("component", "time", "stored", "in_the_file"),
    )
    _print_list(
        f"Components that have ended: {result.get('ended_count', 0):,}",
        result.get("ended", ()),
        ("id", "why", "time", "outcome", "retired"),
    )


def _replacement(change: dict[str, Any]) -> dict[str, Any]:
    old, new = (
        ", ".join(str(event[name]) for name in ("state", "value", "values") if name in event)
        for event in (change["old"], change["new"])
    )
    return {**change, "time": change["old"]["time"], "stored": old, "in_the_file": new}


def _print_list(title: str, items: Sequence[dict[str, Any]], fields: Sequence[str]) -> None:
    from app.cli.tables import print_table

    if shown := items[:_MOST_ROWS]:
        typer.echo(f"\n{title}{f'. The first {_MOST_ROWS}:' * (len(items) > _MOST_ROWS)}")
        used = [name for name in fields if any(item[name] is not None for item in shown)]
        rows = [["" if item[name] is None else str(item[name]) for name in used] for item in shown]
        print_table([name.replace("_", " ") for name in used], rows)


def _print_reading(reading: dict[str, Any]) -> None:
    from app.cli.tables import print_table

    columns = [f"{column['name']} as {column['role']}" for column in reading["columns"]]
    for name, found in {**reading, "columns": columns}.items():
        said = found is not None if name.endswith("_time") else found  # a time may be 0
        if said and name not in _PRINTED_APART:
            shown = ", ".join(found) if isinstance(found, list) else found
            typer.echo(f"{name.replace('_', ' ').capitalize():<16}{shown}")
    for each in reading["signals"]:
        typer.echo(
            f"{'Range':<16}{each['channel'] or 'value'}: {each['lowest']:g} to {each['highest']:g}"
            f", typically {each['typical_first']:g} at first and {each['typical_last']:g} at last"
        )
    for each in reading.get("attributes", ()):
        examples = ", ".join(map(str, each["examples"]))
        typer.echo(
            f"{'Attribute':<16}{each['name']}: {each['distinct']} values, such as {examples}"
        )
    rows = [
        ["" if cell is None else str(cell) for cell in (*map(row.get, _SHOWN), *row["values"])]
        for row in reading["preview"]
    ]
    signal = not rows or len(rows[0]) > len(_SHOWN) + len(reading["channels"])
    print_table([*_SHOWN, *["value"] * signal, *reading["channels"]], rows)
