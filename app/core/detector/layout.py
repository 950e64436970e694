"""The verdicts on a reading, and the layout of the arrays that the compiled tests work on."""

from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np
from numba.extending import register_jitable

from app.core.support.arrays import Floats

WINDOW = 40
"""Kept readings in a track. A judgement: their scatter is then known to about an eighth."""
LOOK_AHEAD = 8
"""Later readings that may confirm or contradict one. A judgement: it bounds a burst of spikes."""

# Verdicts. HEEDED is a step towards failure that awaits confirmation, and UNEXPECTED is a first
# reading far from the model's expectation. Those from SPIKE on set the reading aside.
KEPT, UNEXPECTED, STEP, HEEDED, SPIKE, STUCK, DOUBTED, MISSING, OUT_OF_RANGE, RULED_OUT = range(10)

# What was declared between two readings, as bits. A renewal is a member's replacement.
RESTORED, SENSOR_CHANGED, RENEWED = 1, 2, 4

# A sensor's facts, as in `Sensor`. TESTS is 0 for none, 1 for all but steps, and 2 for all.
THRESHOLD, SIGN, INITIAL, INITIAL_SD, SPAN, NOISE_SD, VARIANCE = range(7)
LOWEST_RATE, RATE, HIGHEST_RATE, SLACK, RESTS, CURVES, TESTS = range(7, 14)
SENSORS = 14
"""How many the part has."""

# A track begins with the times and the levels of its latest kept readings, with jumps taken out.
TIMES, LEVELS = 0, WINDOW
COUNT, START, REACH, SHIFT, PENDING = range(2 * WINDOW, 2 * WINDOW + 5)
"""How many it holds; the first kept level; the furthest that any was from the threshold; the sum
of the sensor changes; and the bits that await a kept reading."""
LAST_VALUE, LAST_LEVEL, LAST_TIME, LAST_VERDICT, REPEATS, MOVED_AT = range(PENDING + 1, PENDING + 7)
"""Of the latest reading, kept or not; how often it has repeated; and when a kept one last moved."""


def new_tracks(sensors: int) -> Floats:
    tracks = np.zeros((sensors, MOVED_AT + 1))
    tracks[:, [START, LAST_VALUE]] = np.nan
    return tracks


def readings_of(track: Floats) -> tuple[Floats, Floats]:
    count = int(track[COUNT])
    return track[TIMES : TIMES + count], track[LEVELS : LEVELS + count]


class Run(NamedTuple):
    """The reading under test, and then the later ones that differ from the one before them."""

    times: Floats
    levels: Floats
    repeats: int
    """How many of the next readings repeat the first, at later ages."""
    until: float
    """The time of the last of those."""


class Scatter(NamedTuple):
    slope: float
    steepest: float
    """`slope`, or that of the latest increment where it is clearly steeper."""
    sd: float
    """Of an increment about the slope, over the typical `gap`."""
    gap: float
    freedom: int
    resolution: float


_P = ParamSpec("_P")
_R = TypeVar("_R")


def part(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Like `app.core.jit.routine`, but it may allocate."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)
