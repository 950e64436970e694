"""`wearcast status`."""

import json
from typing import Annotated, Any

import typer

from app.cli.local import opened_database, read_settings
from app.cli.messages import fail
from app.cli.remote import Key, Url, answer_of, connected
from app.schemas.clock import rounded

_HEADER = (
    "Component",
    "Asset",
    "Action",
    "Due",
    "Due date",
    "Median",
    "90% interval",
    "Unit",
    "Note",
)


def status(
    url: Url = None,
    key: Key = None,
    model: Annotated[str | None, typer.Option(help="Only this model's components.")] = None,
    asset: Annotated[str | None, typer.Option(help="Only those on this asset.")] = None,
    tag: Annotated[list[str] | None, typer.Option(help="Only those with this tag.")] = None,
    action: Annotated[
        list[str] | None, typer.Option(help="replace_now, plan, unknown, continue or ended.")
    ] = None,
    due_before: Annotated[str | None, typer.Option(help="Only those due before this date.")] = None,
    search: Annotated[str | None, typer.Option(help="Part of a name, in any letter case.")] = None,
    sort: Annotated[
        str | None,
        typer.Option(help="urgency, component, asset, reading, due, risk or life. -due reverses."),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="The most rows to show.")] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print the page as JSON.")] = False,
) -> None:
    """Print the fleet, with what needs work first."""
    from app.cli.tables import print_table

    given = {"model": model, "asset": asset, "tag": tag, "action": action, "due_before": due_before}
    given |= {"search": search, "sort": sort}
    filters = {name: value for name, value in given.items() if value}
    if url:
        with connected(url, key) as client:
            page = answer_of(client.get("/v1/fleet", params={**filters, "limit": limit}))
    else:
        page = _local_page(filters, limit)
    if as_json:
        typer.echo(json.dumps(page, indent=2))
    elif not page["items"]:
        where = "" if url else " in the local database. For a running service, give --url"
        typer.echo(f"No component matches{where}.")
    else:
        print_table(_HEADER, map(_row, page["items"]), numbers=("Due", "Median", "90% interval"))
        if page["next"]:
            typer.echo("There are more. Raise --limit, or filter.", err=True)


def _local_page(filters: dict[str, Any], limit: int) -> Any:
    from pydantic import ValidationError

    from app.schemas.fleet import SortedFleetQuestion
    from app.schemas.problems import faults_of, summary
    from app.services.fleet.listing import fleet_page
    from app.services.fleet.refresh import refresh_stale

    try:
        question = SortedFleetQuestion.model_validate(filters)
    except ValidationError as invalid:
        fail(summary(faults_of(invalid.errors(), filters)))
    with opened_database() as database:
        refresh_stale(database, read_settings().lease_seconds)  # no server may be doing it
        page = fleet_page(database, question, cursor=None, limit=limit, sort=question.sort)
        return page.model_dump(mode="json")


def _row(item: dict[str, Any]) -> list[str]:
    life, times = item["residual_life"], ["", (item["due_date"] or "")[:10], "", ""]
    if life:
        low, median, high = (_duration(each["time"], life["horizon"]) for each in life["quantiles"])
        times = [_duration(item["due"], life["horizon"]), times[1], median, f"{low} to {high}"]
    notes = [note for note in ("stale", "overdue", "silent") if item.get(note)]
    notes += [] if item.get("has_prior", True) else ["model not fitted"]
    notes += ["hard limit"] if item.get("cause") == "limit" else []
    if count := len(item["warnings"]):
        notes.append("1 warning" if count == 1 else f"{count} warnings")
    notes += [] if life else [item["reason"]]
    action = item["action"].replace("_", " ")
    return [item["id"], item["asset"] or "", action, *times, item["unit"], "; ".join(notes)]


def _duration(time: float | None, horizon: float) -> str:
    return f">{rounded(horizon)}" if time is None else rounded(time)
