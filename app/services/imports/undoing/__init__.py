"""Undoing an import, in one transaction."""
