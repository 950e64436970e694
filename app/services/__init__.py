"""The use cases, each with its own transaction."""
