"""Array types, and the one way that a loop gets compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_P = ParamSpec("_P")
_R = TypeVar("_R")


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile with Numba, cached on disk. It releases the GIL so that ingestion goes on."""
    # Numba files its cache under this name, and by itself misses a change to a callee in another
    # file. That would leave old numerics running after an upgrade.
    file = Path(function.__code__.co_filename)
    packages = (folder for folder in file.parents if folder.parent == Path(__file__).parent)
    function.__qualname__ += _fingerprint(next(packages, file.parent))
    compile_it = numba.njit(cache=True, nogil=True, error_model="numpy")
    return cast(Callable[_P, _R], compile_it(function))


@cache
def _fingerprint(package: Path) -> str:
    """Of one package of the core. Compiled code calls none in another."""
    paths = sorted(package.rglob("*.py"))
    return f"_{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"
