"""Archiving components and models, and restoring them."""
