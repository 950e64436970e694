from tests.api.advice import KNOWN


def test_changes_are_followed_and_acknowledged(service):
    service.put_model("pump", KNOWN)
    service.register("pump-1", model="pump")
    before = service.changes()
    assert (before, "previous_action" in before.to_frame()) == ([], True)
    service.observe("pump-1", 70, 70)
    changes = service.changes(after=before.next)
    (change,) = changes
    assert (change["previous_action"], change["action"]) == ("continue", "plan")
    assert service.acknowledge(change["id"], "Ordered")["acknowledgement"]["note"] == "Ordered"
    assert service.changes(after=changes.next) == []
