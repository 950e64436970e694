"""Correcting, undoing and archiving from Python."""

import pytest

import wearcast
from tests.api.support import PLAIN


@pytest.mark.filterwarnings("ignore::wearcast.WearcastWarning")
def test_records_are_put_right(service, tmp_path):
    service.put_model("seal", PLAIN)
    (tmp_path / "week.csv").write_text("unit,time,value\n7,10,11\n7,20.5,195\n8,10,9\n")
    rehearsal = service.import_table(tmp_path / "week.csv", model="seal", dry_run=True)
    with pytest.raises(ValueError, match="dry run"):
        service.undo_import(rehearsal)
    imported = service.import_table(tmp_path / "week.csv", model="seal")
    assert [(each["id"], each["file_name"]) for each in service.imports()] == [
        (imported.id, "week.csv")
    ]
    assert service.correct(7, 20.5, 19.5, reason="A slip")["previous"]["value"] == 195
    assert service.install_successor(7, 30, "removed", 9, age=2)["initial_age"] == 2
    with pytest.warns(wearcast.WearcastWarning, match="'7'"):
        undoing = service.undo_import(imported)
    assert (undoing.voided, undoing.components_archived) == (2, 1)

    part, model = service.archive(9), service.archive_model("seal", with_components=True)
    assert [each["name"] for each in service.archived()] == ["seal", "9", "8"]
    service.restore(model)
    assert service.restore(part, name=10).restored_as == "10"
    assert [each["id"] for each in service.fleet(model="seal", fresh=False)] == ["10"]
