"""A simulated aircraft fleet. No number in it was measured."""

from app.services.demo.seeding import seed_demo

__all__ = ["seed_demo"]
