"""Registering components, and storing, listing and voiding their events and their assets'.

These take a connection, and so can be part of a larger transaction, such as an import:

    registration.register           a component, with its first place, `age` and `prior_usage`
    registration.registration_of    the stored registration, to change a copy of
    ingestion.record                events of any type; `installation` is a move
    meters.record_meters            an asset's meter readings

The kind of a component's times is its row's `clock`, and may differ from its model's.
"""
