"""The kernel that walks a batch of paths, each through what is known and then the outlook."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, compiled
from app.core.passage.layout import MOST_STEPS, Chain, Path, Scratch, Track, Walker, routine
from app.core.passage.leap import FEWEST_LOOPS, Loop, leap, loops_allowed
from app.core.passage.level import (
    clock_at,
    is_tracing,
    jump,
    meet_barrier,
    next_phase,
    stay,
)
from app.core.passage.switching import walk_chain

MOST_ROWS = 16_384
"""The most rows of one path's trace."""


@routine
def _dot(rows: Floats, row: int, values: Floats) -> float:
    total = 0.0
    for column in range(values.size):
        total += rows[row, column] * values[column]
    return total


@routine
def _follow(
    w: Walker, track: Track, first: int, last: int, path: Path, rng: np.random.Generator
) -> None:
    for piece in range(first, last):
        if w.done:
            return
        rate = _dot(track.loads, piece, path.rates)
        stay(w, w.time + track.durations[piece], rate, path.anchors, path.trace, rng)
        jump(w, _dot(track.jumps, piece, path.offsets), path.trace)
        w.work += 1 + path.rates.size // 16


@routine
def _cycle_as_loop(track: Track, path: Path) -> Loop:
    period = rise = 0.0
    for piece in range(track.cycle_start, track.durations.size):
        period += track.durations[piece]
        rise += track.durations[piece] * _dot(track.loads, piece, path.rates)
    ahead = area = reach = offset = lowest = highest = 0.0
    for piece in range(track.cycle_start, track.durations.size):
        gain = track.durations[piece] * (_dot(track.loads, piece, path.rates) - rise / period)
        area += track.durations[piece] * (ahead + gain / 2)
        ahead += gain
        offset += _dot(track.jumps, piece, path.offsets)
        reach, lowest, highest = max(reach, abs(ahead)), min(lowest, offset), max(highest, offset)
    return Loop(
        period, rise / period, 0.0, 0.0, 0.0, 0.0, area / period, reach, highest, highest - lowest
    )


@routine
def _walk_schedule(w: Walker, track: Track, path: Path, rng: np.random.Generator) -> None:
    _follow(w, track, track.lead_start, track.cycle_start, path, rng)
    loop = _cycle_as_loop(track, path)
    if loop.reach + loop.flicker <= 1e-14 * abs(loop.rate) * loop.duration:
        stay(w, math.inf, loop.rate, path.anchors, path.trace, rng)
    while not w.done and w.work < MOST_STEPS:
        count = loops_allowed(w, loop, math.inf)
        if count >= FEWEST_LOOPS and not (is_tracing(w) and w.often * loop.duration > w.grain):
            leap(w, loop, count, count < 0, path.anchors, path.trace, rng)
            w.work += 2
        else:
            _follow(w, track, track.cycle_start, track.durations.size, path, rng)


@routine
def _walk(
    w: Walker, track: Track, chain: Chain, s: Scratch, path: Path, rng: np.random.Generator
) -> None:
    if w.room <= 0:
        meet_barrier(w, path.trace)
    _follow(w, track, w.steps, track.lead_start, path, rng)
    if not w.traces and not w.done:
        w.present = w.switch = w.time + w.unseen
        if w.time >= w.switch:
            next_phase(w)
    clock, drifted = w.clock, w.drifted
    if chain.start.size > 0:
        walk_chain(w, chain, s, path, rng)
    else:
        _walk_schedule(w, track, path, rng)
    w.guessed = w.guessed or not w.done
    rate = (w.drifted - drifted) / (w.clock - clock) if w.clock > clock else 0.0
    stay(w, math.inf, rate, path.anchors, path.trace, rng)


@compiled
def walk(
    walkers: NDArray[Any],
    track: Track,
    chain: Chain,
    scratch: Scratch,
    paths: Path,
    tilts: NDArray[np.int64],
    anchor_noise: Floats,
    rng: np.random.Generator,
) -> None:
    """Walk every walker to its end. `paths` has a row for each, but its `boosts` have one for each
    of the `tilts`, and its `anchors` and `trace` are shared."""
    _walk_all(walkers, track, chain, scratch, paths, tilts, anchor_noise, rng)


@routine
def _walk_all(
    walkers: NDArray[Any],
    track: Track,
    chain: Chain,
    scratch: Scratch,
    paths: Path,
    tilts: NDArray[np.int64],
    anchor_noise: Floats,
    rng: np.random.Generator,
) -> None:
    row, anchors, trace = 0, paths.anchors, paths.trace
    for n in range(walkers.size):
        w = walkers[n]
        for anchor in range(anchor_noise.shape[1]):
            anchors[anchor, 2] = anchor_noise[n, anchor]
        w.anchor_clock, w.anchor_noise = anchors[0, 1], anchors[0, 2]
        w.clock, w.room, w.nearest = clock_at(w, w.time), w.gap, w.gap
        w.first_row = w.row = row
        spare = trace.shape[0] - row
        w.last_row = row + min(MOST_ROWS, 8 * spare // (walkers.size - n + 7)) - 3
        path = Path(
            paths.rates[n],
            paths.offsets[n],
            paths.normals[n],
            paths.chances[n],
            paths.boosts[tilts[n]],
            paths.counts[n],
            paths.exposure[n],
            anchors,
            trace,
        )
        _walk(w, track, chain, scratch, path, rng)
        row = w.row
