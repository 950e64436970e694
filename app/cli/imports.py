"""`wearcast import`."""

import io
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from pydantic import ValidationError

from app.cli.asking import Reason
from app.cli.file_options import content_of, flag, with_file_options
from app.cli.import_review import print_review
from app.cli.local import opened_database
from app.cli.messages import fail, shown_progress, warn
from app.cli.remote import Key, Url, answer_of, connected
from app.files.errors import respell
from app.schemas.jobs import ImportOptions
from app.schemas.read_options import ReadOptions

if TYPE_CHECKING:
    from app.core.model import Progress

_BACKGROUND_BYTES = 2**20
"""A smaller file is stored before a job would have started."""
_POLL_SECONDS = 0.3


@with_file_options
def import_files(
    files: Annotated[
        list[Path],
        typer.Argument(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            help="The tables, or - for standard input.",
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(help="The model of the components that the files name. A dry run finds it."),
    ] = None,
    url: Url = None,
    key: Key = None,
    threshold: Annotated[
        float | None, typer.Option(help="Make the model with this failure threshold, if it is new.")
    ] = None,
    family: Annotated[
        str | None, typer.Option(help="Make the model, if it is new, as diffusion or learned.")
    ] = None,
    clock_unit: Annotated[str | None, typer.Option(help="The unit of time of a new model.")] = None,
    prefix: Annotated[
        str | None, typer.Option(help="Put this before each component's name.")
    ] = None,
    retire: Annotated[
        str | None,
        typer.Option(help="Record outcomes for historic components: crossed, stopped or all."),
    ] = None,
    reason: Reason = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each file is read, and store nothing.")
    ] = False,
    *,
    read_options: ReadOptions,
) -> None:
    """Store the histories in files. Each file is stored whole or not at all, and only once."""
    if model is None and not dry_run:
        raise typer.BadParameter("Give it, unless this is a dry run.", param_hint="--model")
    own = {"threshold": threshold, "clock_unit": clock_unit, "prefix": prefix, "dry_run": dry_run}
    own |= {"reason": reason}
    try:
        options = ImportOptions.model_validate(
            {**dict(read_options), **own, "model": model, "family": family, "retire": retire}
        )
    except ValidationError as invalid:
        error = invalid.errors()[0]
        raise typer.BadParameter(error["msg"], param_hint=flag(str(error["loc"][0]))) from None
    for path in files:
        name = None if str(path) == "-" else path.name.encode(errors="replace").decode()
        options = options.model_copy(update={"file_name": name})
        with shown_progress(path.name) as progress:
            if url:
                result = _upload(path, options, url, key, progress)
            else:
                result = _store_locally(path, options, progress)
        _print(path, result)


def _refuse(path: Path, reason: str) -> NoReturn:
    fail(f"{path} was not stored. {respell(reason, flag)}")


def _store_locally(path: Path, options: ImportOptions, progress: "Progress") -> Any:
    from app.services.access.callers import LOCAL
    from app.services.errors import NotFound, Refusal
    from app.services.imports.importing import import_file

    with opened_database() as database:
        try:
            return import_file(database, LOCAL, content_of(path), options, progress).model_dump(
                mode="json"
            )
        except NotFound as refusal:
            _refuse(path, f"{refusal} If it is on a running service, name that in `url`.")
        except Refusal as refusal:
            _refuse(path, str(refusal))


def _upload(
    path: Path, options: ImportOptions, url: str, key: str | None, progress: "Progress"
) -> Any:
    content = content_of(path)
    size = len(content) if isinstance(content, bytes) else content.stat().st_size
    background = size > _BACKGROUND_BYTES
    query = {**options.model_dump(exclude_defaults=True), "background": background}
    file = io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")
    with file, connected(url, key) as client:
        response = client.post("/v1/imports", params=query, content=file)
        if response.status_code in (404, 409, 413, 422) and "problem" in response.headers.get(
            "content-type", ""
        ):
            _refuse(path, response.json()["detail"])
        answer = answer_of(response)
        while background and answer["status"] in ("queued", "running"):
            progress(answer["progress"], answer["stage"])
            time.sleep(_POLL_SECONDS)
            answer = answer_of(client.get(f"/v1/jobs/{answer['id']}"))
    if background and answer["status"] == "failed":
        _refuse(path, answer["reason"])
    return answer["result"] if background else answer


def _print(path: Path, result: dict[str, Any]) -> None:
    if result["dry_run"]:
        print_review(result)
    typer.echo(
        f"{path}: {'would store' if result['dry_run'] else 'stored'} {result['accepted']:,} events "
        f"and {result['components_created']:,} new components. Already there: "
        f"{result['duplicates']:,}. Empty readings skipped: {result['file']['empty_readings']:,}."
    )
    if result.get("replaced"):
        typer.echo(f"Of those events, {result['replaced']:,} take the place of stored ones.")
    if result.get("id"):
        typer.echo(f"To undo it: wearcast imports undo {result['id']}")
    warn(respell(warning, flag) for warning in result["warnings"])
