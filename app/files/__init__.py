"""Reading users' tables, and writing exports.

`reader.read_table` takes a file through `formats`, `layout` and `content` to a `table.Table`.
"""
