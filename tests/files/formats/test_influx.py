"""InfluxDB's annotated CSV."""

import pytest

from tests.files.tables import case, plain, read, refusal

EXPORT = case("influx-blocks/export.csv").decode()


@pytest.mark.parametrize("options", [{}, {"component_column": "sensor_id"}])
def test_every_block_is_read_and_the_tag_names_the_components(options):
    table = read(EXPORT, **options)
    assert [(row[0], row[2]) for row in plain(table)] == [
        ("P1", 0.48),
        ("P1", 0.52),
        ("P2", 0.41),
        ("P2", 0.45),
        ("P3", 0.3),
    ]
    assert (table.rows.tolist(), table.reading.warnings) == ([5, 6, 7, 8, 14], [])


def test_an_export_survives_a_spreadsheet():
    assert plain(read("Pumps\n\n" + EXPORT.replace(",", ";"))) == plain(read(EXPORT))


def test_a_block_has_its_own_order_of_columns_and_its_own_defaults():
    block = (
        "\n#group,false,false,true,false,false,true\n#default,_result,,P1,,,\n"
        ",result,table,sensor_id,_value,_time,_field\n,,3,,61,2026-06-11T09:00:00Z,oil\n"
    )
    table = read(EXPORT + block)
    assert table.channels == ("vib", "oil")
    assert plain(table)[0] == ("P1", "2026-06-11T09:00:00Z", 0.48, 61, None)


def test_several_tags_name_a_component_together():
    table = read(EXPORT.replace("_measurement", "site"))
    assert table.components == ("pumps-P1", "pumps-P2", "pumps-P3")
    assert "all the tags" in table.reading.warnings[0]


def test_an_export_that_was_cut_short_is_refused():
    assert refusal(EXPORT.rstrip()[:-14]).row == 14


def test_a_column_of_sensors_is_offered_for_the_components():
    assert "sensor_id" in refusal("sensor_id,time,value\nP1,1,2\n").choices
