"""Polls that arrive together share one query."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence

_Poll = tuple[str, asyncio.Future[str | None]]


class SharedPolls:
    """One query runs at a time. A poll waits for the next to start, so it sees every write that
    was acknowledged before it arrived."""

    def __init__(self, look_up: Callable[[Sequence[str]], Awaitable[Mapping[str, str]]]) -> None:
        self._look_up = look_up
        self._waiting: list[_Poll] = []
        self._serving: asyncio.Task[None] | None = None

    def ask(self, component: str) -> asyncio.Future[str | None]:
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[str | None] = loop.create_future()
        self._waiting.append((component, answer))
        if self._serving is None or self._serving.done():
            self._serving = loop.create_task(self._serve())
        return answer

    async def _serve(self) -> None:
        while self._waiting:
            polls, self._waiting = self._waiting, []
            try:
                found = await self._look_up(list({component for component, _ in polls}))
            except Exception as error:
                for _, answer in polls:
                    if not answer.cancelled():
                        answer.set_exception(error)
            else:
                for component, answer in polls:
                    if not answer.cancelled():
                        answer.set_result(found.get(component))
