"""Parts whose advice is easy to steer, and a reader of the feed."""

from app.services.fleet.refresh import refresh_stale
from tests.api.support import PLAIN, id_of, new_component, ok, readings

KNOWN = {**PLAIN, "rates": 1.0, "variance": 0.01, "readings": {"screen": False}}
"""It fails at about 100 hours. At the age of its level it is `plan` from 66 and due from 98."""


def refresh(api):
    while refresh_stale(api.database, 60):
        pass


def part(api, model, *pairs, **registration):
    """The id of a new component, which is forecast after each reading."""
    component = id_of(new_component(api, model=model, **registration))
    refresh(api)
    read(api, component, *pairs)
    return component


def read(api, component, *pairs):
    for pair in pairs:
        ok(api.post(f"/v1/components/{component}/observations", json=readings(pair)))
        refresh(api)


def feed(api, after=None, limit=1000):
    """The entries that follow a cursor, and the cursor at the end."""
    items = []
    while True:
        page = ok(api.get("/v1/changes", params={"after": after or "", "limit": limit}))
        items, after = items + page["items"], page["next"]
        if not page["items"]:
            return items, after


def changes_of(api, component):
    return [each for each in feed(api)[0] if each["component"] == component]


def steps(api, component):
    return [(each["previous_action"], each["action"]) for each in changes_of(api, component)]
