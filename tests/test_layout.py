"""The layout of folders, which import-linter cannot check."""

from importlib.util import find_spec
from pathlib import Path

import pytest

from app.families.registry import FAMILIES

TESTS = Path(__file__).parent
APP = TESTS.parent / "app"
SKELETON = ("document", "model", "posterior", "fit", "report")
NOT_MIRRORS = {"client", "examples", "operations"}
"""These test the package `wearcast`, the shipped examples, and the whole service as it is run."""


def folders_with(root, pattern):
    return {path.parent.relative_to(root) for path in root.rglob(pattern)}


def test_every_folder_of_families_is_a_registered_family():
    folders = {path.parent.name for path in (APP / "families").glob("*/__init__.py")}
    assert folders - {"shared"} == set(FAMILIES)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_the_skeleton_and_tests(family):
    assert [part for part in SKELETON if not find_spec(f"app.families.{family}.{part}")] == []
    assert folders_with(TESTS / "families" / family, "test_*.py")


def test_every_folder_of_tests_mirrors_a_package():
    strays = folders_with(TESTS, "test_*.py") - folders_with(APP, "__init__.py")
    assert {folder.as_posix() for folder in strays} == NOT_MIRRORS
