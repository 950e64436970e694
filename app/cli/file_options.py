"""The flags that say how to read a file, for every command that reads one."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from app.cli.messages import fail
from app.files.errors import FileError
from app.schemas.read_options import ReadOptions

_PARAMETER = "read_options"


def flag(option: str) -> str:
    """The flag of a field of ReadOptions."""
    return "--" + option.replace("_", "-")


def content_of(path: Path) -> Path | bytes:
    """`-` is standard input. That and any other pipe can be read only once."""
    if str(path) == "-":
        return sys.stdin.buffer.read()
    return path if path.is_file() else path.read_bytes()


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of ReadOptions, in place of its `read_options`.

    Put it under `@cli.command()`. A FileError that the command lets out is printed with its
    options spelled as flags, and the exit status is 1.
    """

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in ReadOptions.model_fields}
        try:
            command(**arguments, **{_PARAMETER: _validated(given)})
        except FileError as error:
            fail("\n".join([error.describe(flag), *getattr(error, "__notes__", ())]))

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [own[name] for name in own if name != _PARAMETER]
    parameters += map(_parameter, ReadOptions.model_fields)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    option = typer.Option(
        flag(name), help=field.description, show_default=False, rich_help_panel="Reading the file"
    )
    switch = field.annotation is bool
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if switch else None,
        annotation=Annotated[bool, option] if switch else Annotated[str | None, option],
    )


def _validated(given: dict[str, str | bool | None]) -> ReadOptions:
    try:
        chosen = {name: value for name, value in given.items() if value not in (None, False)}
        return ReadOptions.model_validate(chosen)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        message = error["msg"].removeprefix("Value error, ")
        raise typer.BadParameter(message, param_hint=flag(str(error["loc"][0]))) from None
