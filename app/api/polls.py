"""Polls that arrive together share one query."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence


class SharedPolls:
    """One query runs at a time. A poll waits for the next to start, so it sees every write that
    was acknowledged before it arrived."""

    def __init__(self, look_up: Callable[[Sequence[str]], Awaitable[Mapping[str, str]]]) -> None:
        self._look_up = look_up
        self._turn = asyncio.Lock()
        self._wanted: set[str] = set()
        self._next: asyncio.Task[Mapping[str, str]] | None = None

    async def ask(self, component: str) -> str | None:
        self._wanted.add(component)
        self._next = self._next or asyncio.create_task(self._query())
        return (await asyncio.shield(self._next)).get(component)

    async def _query(self) -> Mapping[str, str]:
        async with self._turn:
            wanted, self._wanted, self._next = list(self._wanted), set(), None
            return await self._look_up(wanted)
