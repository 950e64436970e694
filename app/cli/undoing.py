"""`wearcast imports` and `wearcast archive`."""

import json
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from app.cli.asking import Api, AsJson, Limit, Reason, given, route
from app.cli.messages import warn
from app.cli.remote import Key, Url

imports = typer.Typer(no_args_is_help=True, help="List imports, and undo one.")
archive = typer.Typer(no_args_is_help=True, help="Archive components and models, and restore them.")


@imports.command("list")
def list_imports(
    model: Annotated[str | None, typer.Option(help="Only those into this model.")] = None,
    limit: Limit = 50,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Print who imported which file and when, the newest first."""

    def row(item: dict[str, Any]) -> list[str]:
        counts = (f"{item[name]:,}" for name in ("accepted", "replaced", "components_created"))
        named = [item["id"], item["file_name"] or "", item["model"], _act(item, "created")]
        return [*named, *counts, _act(item, "undone", item["undone_because"])]

    page = Api(url, key).ask("GET", route("imports"), model=model, limit=limit)
    header = ("Id", "File", "Model", "Imported", "Events", "Replaced", "New components", "Undone")
    _print_page(page, header, row, as_json=as_json)


@imports.command()
def undo(
    import_id: Annotated[str, typer.Argument(metavar="ID", help="The import's id.")],
    reason: Reason = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Void what an import stored, bring back what it replaced, and archive what it created."""
    record = Api(url, key).ask("DELETE", route("imports", import_id), reason=reason)
    done = record["undoing"]
    typer.echo(
        f"Import {record['id']} is undone. Events voided: {done['voided']:,}. Brought back: "
        f"{done['brought_back']:,}. Components archived: {done['components_archived']:,}"
        f"{', with their model' * done['model_archived']}."
    )
    warn(done["warnings"])


@archive.command("component")
def archive_component(
    component: str, reason: Reason = None, url: Url = None, key: Key = None
) -> None:
    """Take a component out of every list and fit, and free its id."""
    _print_entry(Api(url, key).ask("DELETE", route("components", component), reason=reason))


@archive.command("model")
def archive_model(
    model: str,
    with_components: Annotated[
        bool, typer.Option("--with-components", help="Take its components along.")
    ] = False,
    reason: Reason = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Take a model out of every list, and free its id."""
    query = {"reason": reason, "with_components": with_components}
    _print_entry(Api(url, key).ask("DELETE", route("models", model), **query))


@archive.command("list")
def list_archive(
    restored: Annotated[bool, typer.Option("--restored", help="List what was restored.")] = False,
    limit: Limit = 50,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Print the archive's entries, the newest first."""

    def row(item: dict[str, Any]) -> list[str]:
        acts = (
            _act(item, "archived", item["reason"]),
            _act(item, "restored", item["restored_because"]),
        )
        return [item["id"], item["kind"], item["name"], f"{item['components']:,}", *acts]

    page = Api(url, key).ask("GET", route("archive"), restored=restored, limit=limit)
    header = ("Entry", "Kind", "Name", "Components", "Archived", "Restored")
    _print_page(page, header, row, as_json=as_json)


@archive.command()
def restore(
    entry: Annotated[str, typer.Argument(help="The entry's number in the list.")],
    name: Annotated[str | None, typer.Option(help="Its id, if its own has been taken.")] = None,
    prefix: Annotated[str | None, typer.Option(help="Before a model's components' ids.")] = None,
    model: Annotated[str | None, typer.Option(help="A component's model, if renamed.")] = None,
    reason: Reason = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Bring a component or a model back, whole."""
    body = given(name=name, prefix=prefix, model=model, reason=reason)
    answer = Api(url, key).ask("POST", route("archive", entry, "restore"), body)
    typer.echo(f"Restored the {answer['kind']} {answer['restored_as']}.")


def _print_entry(entry: dict[str, Any]) -> None:
    typer.echo(
        f"Archived the {entry['kind']} {entry['name']}. To bring it back: "
        f"wearcast archive restore {entry['id']}"
    )


def _act(item: dict[str, Any], verb: str, reason: str | None = None) -> str:
    """When it was done, by whom and why; nothing if it was not."""
    if not (at := item[f"{verb}_at"]):
        return ""
    return f"{at[:10]} {at[11:16]} by {item[f'{verb}_by']}{f': {reason}' if reason else ''}"


def _print_page(
    page: dict[str, Any],
    header: Sequence[str],
    row: Callable[[dict[str, Any]], list[str]],
    *,
    as_json: bool,
) -> None:
    from app.cli.tables import print_table

    if as_json:
        typer.echo(json.dumps(page["items"], indent=2))
    elif page["items"]:
        print_table(header, map(row, page["items"]))
    else:
        typer.echo("There are none.")
    if page["next"]:
        typer.echo("There are more. Raise --limit.", err=True)
