"""The findings of a history, gathered from the verdicts on its readings."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.core.detector import layout
from app.core.finding import Finding, Kind
from app.core.support.arrays import Floats, Ints

UNREAD = -1
"""The verdict where there was no reading."""
_SET_ASIDE: dict[int, Kind] = {
    layout.SPIKE: "spike",
    layout.STUCK: "stuck",
    layout.DOUBTED: "doubted",
    layout.MISSING: "missing",
    layout.OUT_OF_RANGE: "out_of_range",
    layout.RULED_OUT: "ruled_out",
}


@dataclass(frozen=True)
class Record:
    closed: tuple[Finding, ...]
    open: tuple[Finding | None, ...]
    """For each column, the run that its latest reading belongs to, if that was set aside."""
    kept_stamps: Floats
    """Of each column's latest kept reading."""

    @classmethod
    def blank(cls, columns: int) -> Self:
        return cls((), (None,) * columns, np.full(columns, np.nan))

    @property
    def findings(self) -> tuple[Finding, ...]:
        return _in_order([*self.closed, *filter(None, self.open)])

    def latest(self, count: int) -> Self:
        return replace(self, closed=self.closed[-count:])

    def after(self, stamps: Floats, values: Floats, verdicts: Ints, jumps: Floats) -> "Record":
        """With more rows."""
        kept = (verdicts > UNREAD) & (verdicts < layout.SPIKE)
        kept_stamps = np.where(kept, stamps[:, None], self.kept_stamps)
        kept_stamps = np.fmax.accumulate(np.vstack([self.kept_stamps, kept_stamps]), axis=0)
        closed, runs = list(self.closed), list(self.open)
        notable = (verdicts >= layout.STEP).any(axis=0) | np.array(list(map(bool, runs)))
        for column in np.flatnonzero(notable).tolist():
            own = verdicts[:, column]
            for row in np.flatnonzero((own == layout.STEP) | (own == layout.HEEDED)):
                ends = float(kept_stamps[row, column]), float(stamps[row])
                closed.append(Finding("step", *ends, column, float(jumps[row, column])))
            read = own > UNREAD
            runs[column] = _gather(
                closed, runs[column], column, stamps[read], values[read, column], own[read]
            )
        return Record(_in_order(closed), tuple(runs), kept_stamps[-1])


def _gather(
    closed: list[Finding],
    run: Finding | None,
    column: int,
    stamps: Floats,
    values: Floats,
    verdicts: Ints,
) -> Finding | None:
    """Add the runs that end among one column's readings to `closed`, and return the open one."""
    firsts = np.flatnonzero(np.diff(verdicts, prepend=UNREAD)).tolist()
    for first, end in zip(firsts, [*firsts[1:], verdicts.size], strict=False):
        kind, last = _SET_ASIDE.get(int(verdicts[first])), float(stamps[end - 1])
        if run and run.kind == kind:
            run = replace(run, last=last, count=run.count + end - first)
            continue
        if run:
            closed.append(run)
        start, value = float(stamps[first]), float(values[first])
        run = Finding(kind, start, last, column, value, end - first) if kind else None
    return run


def _in_order(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda each: (each.last, each.column, each.kind)))
