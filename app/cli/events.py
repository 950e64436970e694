"""`wearcast events`: one component's history, and each thing that a planner records in it."""

import json
from math import isfinite
from typing import Annotated, Any

import typer

from app.cli.asking import Api, AsJson, Reason, given, route
from app.cli.remote import Key, Url
from app.schemas.events import EventType, MaintenanceKind, OutcomeKind, RulingKind

commands = typer.Typer(no_args_is_help=True, help="List, add and correct a component's events.")

_Component = Annotated[str, typer.Argument(help="The component's id.")]
_Time = Annotated[str, typer.Argument(help="A usage, or a time such as 2026-03-01T12:00:00Z.")]
_Value = Annotated[float | None, typer.Option(help="The signal's reading.")]
_Channels = Annotated[
    list[str] | None, typer.Option("--channel", help="A channel's reading, as NAME=VALUE.")
]
_Note = Annotated[str | None, typer.Option(help="A note that is kept with it.")]

_UNCOUNTED = ("maintenance", "outcome")
"""The types of event whose route is not a plural."""
_OWN_COLUMNS = ("time", "type", "voided_at", "voided_by", "reason")


@commands.command("list")
def list_events(
    component: _Component,
    voided: Annotated[bool, typer.Option("--voided", help="List the audit trail.")] = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Print the events, in the order in which they take effect."""
    from app.cli.tables import print_table

    items = list(Api(url, key).items(route("components", component, "history"), voided=voided))
    if as_json:
        typer.echo(json.dumps(items, indent=2))
        return
    audit = ("voided_at", "voided_by", "reason") if voided else ("received_by", "received_in")
    header = ("Voided", "By", "Reason") if voided else ("By", "Import")
    rows = (
        [_shown(each["time"]), each["type"], _content(each), *(each.get(n, "") for n in audit)]
        for each in items
    )
    print_table(("Time", "Type", "Content", *header), rows)


@commands.command()
def add(
    component: _Component,
    time: _Time,
    value: _Value = None,
    channels: _Channels = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Store a reading."""
    _post(Api(url, key), component, "observation", time, _reading(value, channels))


@commands.command()
def correct(
    component: _Component,
    time: _Time,
    value: _Value = None,
    channels: _Channels = None,
    reason: Reason = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Void a reading, and store the right one. Give all of its channels."""
    body = _reading(value, channels) | given(reason=reason)
    answer = Api(url, key).ask("PUT", route("components", component, "observations", time), body)
    old = answer["previous"]
    typer.echo(f"Corrected {_content(old)} to {_content(answer)}." if old else "It was so already.")


@commands.command()
def void(
    component: _Component,
    time: _Time,
    kind: Annotated[EventType, typer.Option("--type", help="The event's type.")] = "observation",
    member: Annotated[str | None, typer.Option(help="The member of a replacement.")] = None,
    reason: Reason = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Move a wrong event to the audit trail. A component has one outcome, whatever the time."""
    path = route("components", component, _plural(kind), *([] if kind == "outcome" else [time]))
    voided = Api(url, key).ask("DELETE", path, member=member, reason=reason)
    typer.echo(f"Voided the {kind} at {_shown(voided['time'])}: {_content(voided)}.")


@commands.command()
def rule(
    component: _Component,
    time: _Time,
    kind: RulingKind,
    note: _Note = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Keep a reading or set it aside, whatever the screening said."""
    _post(Api(url, key), component, "ruling", time, given(kind=kind, note=note))


@commands.command()
def maintain(
    component: _Component,
    time: _Time,
    kind: MaintenanceKind,
    note: _Note = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Record a wash or a repair, a new sensor, or an overhaul."""
    _post(Api(url, key), component, "maintenance", time, given(kind=kind, note=note))


@commands.command()
def renew(
    component: _Component, time: _Time, member: str, url: Url = None, key: Key = None
) -> None:
    """Record that one member of a system was replaced."""
    _post(Api(url, key), component, "replacement", time, {"member": member})


@commands.command()
def move(
    component: _Component,
    time: _Time,
    asset: Annotated[str | None, typer.Option(help="The aircraft that it went on.")] = None,
    position: Annotated[str | None, typer.Option(help="Its place there.")] = None,
    shelf: Annotated[bool, typer.Option("--shelf", help="It was taken off.")] = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Move a component to an aircraft, or to the shelf."""
    if shelf == (asset is not None):
        raise typer.BadParameter("Give either it or --shelf.", param_hint="--asset")
    _post(Api(url, key), component, "installation", time, {"asset": asset, "position": position})


@commands.command()
def end(
    component: _Component,
    time: _Time,
    kind: OutcomeKind,
    successor: Annotated[str | None, typer.Option(help="The new part in its place.")] = None,
    age: Annotated[float | None, typer.Option(help="The usage that the successor has had.")] = None,
    installed_at: Annotated[
        str | None, typer.Option(help="0, if the successor's times count from its own start.")
    ] = None,
    mode: Annotated[str | None, typer.Option(help="How it failed.")] = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Record that a component failed or was removed, and register its successor."""
    api, outcome = Api(url, key), given(kind=kind, mode=mode)
    start = given(age=_finite(age, "--age"), installed_at=installed_at and _time(installed_at))
    if successor is None:
        if start:
            raise typer.BadParameter("Name the new part.", param_hint="--successor")
        _post(api, component, "outcome", time, outcome)
        return
    body = {"time": _time(time), "id": successor, **outcome, **start}
    new = api.ask("POST", route("components", component, "successor"), body)
    typer.echo(f"{component} has ended. {successor} is installed at {_shown(new['installed_at'])}.")


def _post(api: Api, component: str, kind: str, time: str, fields: dict[str, Any]) -> None:
    """A person who types an event means it, even if it was once voided."""
    event = {"time": _time(time), "reinstate": True, **fields}
    receipt = api.ask("POST", route("components", component, _plural(kind)), event)
    typer.echo(f"Stored the {kind}." if receipt["accepted"] else "It was stored already.")


def _plural(kind: str) -> str:
    return kind if kind in _UNCOUNTED else f"{kind}s"


def _time(text: str) -> float | str:
    try:
        return float(text) if isfinite(float(text)) else text
    except ValueError:
        return text


def _finite(number: float | None, option: str) -> float | None:
    if number is not None and not isfinite(number):
        raise typer.BadParameter("Give a finite number.", param_hint=option)
    return number


def _reading(value: float | None, channels: list[str] | None) -> dict[str, Any]:
    try:
        pairs = (each.rsplit("=", 1) for each in channels or ())
        values = {name: _finite(float(text), "--channel") for name, text in pairs}
    except ValueError:
        raise typer.BadParameter("Write it as NAME=VALUE.", param_hint="--channel") from None
    return given(value=_finite(value, "--value"), values=values or None)


def _shown(part: object) -> str:
    if isinstance(part, dict):
        return ", ".join(f"{name}={_shown(each)}" for name, each in part.items())
    return repr(part).removesuffix(".0") if isinstance(part, float) else str(part)


def _content(event: dict[str, Any]) -> str:
    parts = [
        f"set aside: {part}" if name == "set_aside" else _shown(part)
        for name, part in event.items()
        if name not in (*_OWN_COLUMNS, "previous") and not name.startswith("received")
    ]
    return ", ".join(parts) or "the shelf"
