"""The use cases. Transactions begin and end here.

A folder imports only from those below it, and import-linter checks that:

    demo        a simulated fleet to try the service on
    jobs        background work: fits, backtests, imports and refreshing forecasts
    imports     a user's file, stored as registrations and events
    fleet       every component's stored status, ranked; the demand for spares
    changes     the feed of changes in advice, and its webhooks
    forecasts   answers about one component
    events      registering components; storing, listing and voiding their events
    ageing      a component's clock: from a stamp to an age, by its assets' meters
    models      revisions of model documents
    access      API keys and roles

All of them may use `lookup`, `monitoring` and `errors`.

A stamp is a time as it is stored (see `app.schemas.clock`), and an age is a component's usage
in its model's unit. A log is the stored events of one component, asset or meter.
"""
