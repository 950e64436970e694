"""The part of a `Service` that puts records right: corrections, undoing, and the archive."""

from collections.abc import Mapping
from typing import Any

from wearcast.answers import ArchiveEntry, ImportResult, Undoing, read_answer
from wearcast.errors import pass_on
from wearcast.records import Records
from wearcast.rows import Rows
from wearcast.values import Id, Time, given, name_of, route, segment


class Corrections(Records):
    def correct(
        self,
        component: Id,
        time: Time,
        value: float | None = None,
        *,
        values: Mapping[str, float | None] | None = None,
        reason: str | None = None,
    ) -> dict[str, Any]:
        """Void the reading at `time` and store this one. The answer has the `previous` one."""
        path = f"{route('components', component, 'observations')}/{segment(time)}"
        return dict(
            self.request("PUT", path, json=given(value=value, values=values, reason=reason))
        )

    def install_successor(
        self, component: Id, time: Time, kind: str, successor: Id, **fields: Any
    ) -> dict[str, Any]:
        """End a component's service, as `failed` or `removed`, and register the new part in its
        place. `fields` are such as `age`."""
        body = given(time=time, kind=kind, id=name_of(successor), **fields)
        path = route("components", component, "successor")
        new = dict(self.request("POST", path, json=body, idempotent=True))
        pass_on(new["warnings"])
        return new

    def imports(self, *, model: str | None = None) -> Rows[dict[str, Any]]:
        """A row for each import, the newest first."""
        return self.items(route("imports"), model=model)

    def undo_import(self, imported: ImportResult | Id, *, reason: str | None = None) -> Undoing:
        """Void what an import stored, bring back what it replaced, and archive what it created."""
        number = imported.id if isinstance(imported, ImportResult) else imported
        if number is None:
            raise ValueError("A dry run stored nothing, so there is nothing to undo.")
        path, query = route("imports", number), {"reason": reason}
        record = self.request("DELETE", path, params=query, idempotent=True)
        return read_answer(Undoing, record["undoing"])

    def archive(self, component: Id, *, reason: str | None = None) -> ArchiveEntry:
        """Take a component out of every list and fit, and free its id."""
        entry = self.request("DELETE", route("components", component), params={"reason": reason})
        return read_answer(ArchiveEntry, entry)

    def archive_model(
        self, model: str, *, with_components: bool = False, reason: str | None = None
    ) -> ArchiveEntry:
        """The same for a model. One that has components is refused unless they go with it."""
        query = {"with_components": with_components, "reason": reason}
        return read_answer(
            ArchiveEntry, self.request("DELETE", route("models", model), params=query)
        )

    def archived(self, *, restored: bool = False) -> Rows[dict[str, Any]]:
        """A row for each entry of the archive, or with `restored` for each that has left it."""
        return self.items(route("archive"), restored=restored)

    def restore(
        self, entry: ArchiveEntry | Id, *, name: Id | None = None, **fields: Any
    ) -> ArchiveEntry:
        """Bring back an entry, under `name` if its id has been taken. `fields` are `prefix`,
        `model` and `reason`."""
        path = route("archive", entry.id if isinstance(entry, ArchiveEntry) else entry, "restore")
        body = given(name=None if name is None else name_of(name), **fields)
        return read_answer(ArchiveEntry, self.request("POST", path, json=body, idempotent=True))
