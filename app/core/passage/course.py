"""A problem's environment, laid out for the compiled walk."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.environment.outlook import (
    MarkovOutlook,
    Outlook,
    QuantileTable,
    ScheduleOutlook,
)
from app.core.passage.layout import Chain, Scratch, Track
from app.core.passage.loops import COEFFICIENTS
from app.core.passage.points import MOST_EVEN_RATES
from app.core.passage.problem import Passage

_MOST_LONE_EDGES = 48
_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, dtype=np.int64)


def _floats(values: object) -> Floats:
    return np.array(values, dtype=float, order="C")


def _ints(values: object) -> Ints:
    return np.array(values, dtype=np.int64, order="C")


def track_of(problem: Passage) -> Track:
    path, outlook = problem.known, problem.outlook
    lead_start = cycle_start = path.durations.size
    if isinstance(outlook, ScheduleOutlook):
        cycle_start += outlook.lead.durations.size
        path = path.then(outlook.lead).then(outlook.cycle)
    return Track(
        _floats(path.durations), _floats(path.loads), _floats(path.jumps), lead_start, cycle_start
    )


def chain_of(outlook: Outlook, rates: Floats, end: float) -> Chain:
    """`rates` are typical wear rates, and nothing after the time `end` matters."""
    starts, position = [0.0, np.inf], 0.0
    tables: tuple[QuantileTable, ...] = ()
    if isinstance(outlook, ScheduleOutlook):
        start, shape, scale = _NO_FLOATS, np.zeros((1, 1, 1)), np.zeros((1, 1, 1))
    else:
        start = np.append(0.0, np.cumsum(outlook.start))
        start /= start[-1]
    if isinstance(outlook, MarkovOutlook):
        shape = np.stack([piece.shape for piece in outlook.rates])
        scale = np.stack([np.where(p.shape > 0, p.scale, p.known) for p in outlook.rates])
        scale = scale * (1 - np.eye(rates.size))
        if len(outlook.rates) > 1:
            starts, position = [*outlook.starts, outlook.period or np.inf], outlook.position
            position %= starts[-1]
    elif not isinstance(outlook, ScheduleOutlook):
        totals = outlook.routing.sum(axis=1, keepdims=True)
        scale = (outlook.routing / np.where(totals > 0, totals, 1))[None]
        shape, tables = np.zeros_like(scale), outlook.holding + outlook.remaining

    pieces, states = scale.shape[:2]
    piece, source, target = edges = np.nonzero(scale > 0)
    now = np.searchsorted(starts, position, side="right") - 1
    soonest = np.argsort((piece - now) % pieces, kind="stable")
    even = soonest[shape[edges][soonest] > 0][:MOST_EVEN_RATES]
    columns = np.full(source.size, -1)
    columns[np.sort(even)] = np.arange(even.size)
    durations = [np.where(np.isinf(t.durations), 1e9 * end, t.durations) for t in tables]
    moments = np.ones((states, 4))
    for state, table in enumerate(tables[:states]):
        moments[state] = _stay_moments(table.probabilities, durations[state])
    with np.errstate(all="ignore"):
        lumpiness = (moments[:, 3] / moments[:, 2]) ** 2 / moments[:, 2] / 4.5
    return Chain(
        start=start,
        piece_starts=_floats(starts),
        position=float(position),
        first_edge=_ints(np.searchsorted(piece * states + source, np.arange(pieces * states + 1))),
        source=_ints(source),
        target=_ints(target),
        shape=_floats(shape[edges]),
        scale=_floats(scale[edges]),
        even=_ints(columns),
        group=_groups(scale * np.where(shape > 0, shape, 1), rates)[source, target],
        first_entry=_ints(np.cumsum([0, *map(len, durations)]) if tables else _NO_INTS),
        probabilities=np.concatenate([_NO_FLOATS, *(t.probabilities for t in tables)]),
        durations=np.concatenate([_NO_FLOATS, *durations]),
        stay_moments=moments,
        lumpiness=np.fmax(lumpiness, 1.0),
    )


def _stay_moments(probabilities: Floats, durations: Floats) -> list[float]:
    """The moments of order 0 to 3 of a law that is uniform between table entries."""
    low, high, mass = durations[:-1], durations[1:], np.diff(probabilities)
    sums = [sum(low**k * high ** (order - k) for k in range(order + 1)) for order in range(4)]
    return [float(np.dot(mass, total)) / (order + 1) for order, total in enumerate(sums)]


def _groups(mean_rates: Floats, wear_rates: Floats) -> Ints:
    """A group for each pair of states. In a large chain, the edges from a state fall into three:
    the rare ones, and of the others those to a harsher and those to a milder state."""
    pairs = mean_rates.max(axis=0)
    states, used = len(pairs), pairs > 0
    keys = np.arange(states * states).reshape(states, states)
    if used.sum() > _MOST_LONE_EDGES:
        rare = pairs * states < 0.01 * pairs.sum(axis=1, keepdims=True)
        keys = 3 * np.arange(states)[:, None] + np.where(rare, 2, wear_rates > wear_rates[:, None])
    groups = np.zeros((states, states), dtype=np.int64)
    groups[used] = np.unique(keys[used], return_inverse=True)[1]
    return groups


def scratch_for(chain: Chain) -> Scratch:
    edges, states = chain.source.size, chain.lumpiness.size
    return Scratch(
        drawn=np.zeros(chain.piece_starts.size - 1, dtype=bool),
        nominal=np.where(chain.shape > 0, -1.0, chain.scale),
        tilted=np.zeros(edges),
        fast=np.zeros(edges, dtype=bool),
        cumulative=np.zeros(edges),
        leaving=np.zeros(states),
        occupancy=np.zeros(states),
        stays=np.zeros((states, 4)),
        cluster=np.zeros(states, dtype=np.int64),
        flow=np.zeros((states + 1, states + 1)),
        visits=np.zeros(states),
        returns=np.zeros(states),
        direct=np.zeros((states, states + 1)),
        moments=np.zeros((COEFFICIENTS, states, states + 1)),
        onward=np.zeros(states),
        stack=np.zeros((4 * states + 8, 2), dtype=np.int64),
    )
