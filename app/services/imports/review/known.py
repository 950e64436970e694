"""Which of a file's components are stored already, so that a weekly file finds its fleet."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection

from app.schemas.import_review import KnownComponents
from app.store import components

_EXAMPLES = 5
# Bounds on the search for a prefix.
_NAMES_TRIED = 5
_IDS_SEEN = 1000
_PREFIXES_TRIED = 5


def known_components(
    connection: Connection, names: Sequence[str], prefix: str | None
) -> list[KnownComponents]:
    """By model. If no name is an id, those that an earlier import gave a prefix."""
    found = _under(connection, names, prefix)
    if not found and prefix is None:
        for each in _likely_prefixes(connection, names):
            found += [it for it in _under(connection, names, each) if it.count >= len(names) / 2]
    return sorted(found, key=lambda known: (-known.count, known.model))


def _under(
    connection: Connection, names: Sequence[str], prefix: str | None
) -> list[KnownComponents]:
    ids = [(prefix or "") + name for name in names]
    models, by_model = components.models_of(connection, ids), defaultdict(list)
    for component in filter(models.__contains__, ids):
        by_model[models[component]].append(component)
    return [
        KnownComponents(model=model, prefix=prefix, count=len(its), examples=its[:_EXAMPLES])
        for model, its in by_model.items()
    ]


def _likely_prefixes(connection: Connection, names: Sequence[str]) -> list[str]:
    """A prefix does not end inside a number: 17 is not 7 with a prefix."""
    counts = Counter(
        prefix
        for name in names[:: max(len(names) // _NAMES_TRIED, 1)][:_NAMES_TRIED]
        for component in components.ids_ending_with(connection, name, _IDS_SEEN)
        if component.endswith(name) and (prefix := component.removesuffix(name))
        if not (prefix[-1].isdigit() and name[0].isdigit())
    )
    return sorted(counts, key=lambda prefix: (-counts[prefix], prefix))[:_PREFIXES_TRIED]
