import asyncio

from app.api.polls import SharedPolls


class Store:
    """A query reads when it starts, and answers when it is let go."""

    def __init__(self):
        self.statuses, self.queries, self.let_go = {"a": "old"}, [], asyncio.Event()

    async def look_up(self, ids):
        self.queries.append(sorted(ids))
        seen = dict(self.statuses)
        await self.let_go.wait()
        if "bad" in ids:
            raise ConnectionError
        return seen


def test_polls_that_arrive_during_a_query_share_the_next():
    async def scenario():
        store = Store()
        polls = SharedPolls(store.look_up)
        early = polls.ask("a")
        await asyncio.sleep(0)
        store.statuses["a"] = "new"
        late = [polls.ask(component) for component in "aab"]
        store.let_go.set()
        assert await asyncio.gather(early, *late) == ["old", "new", "new", None]
        assert store.queries == [["a"], ["a", "b"]]

    asyncio.run(asyncio.wait_for(scenario(), 10))


def test_neither_a_failed_query_nor_a_poll_given_up_holds_up_the_rest():
    async def scenario():
        store = Store()
        store.let_go.set()
        polls = SharedPolls(store.look_up)
        polls.ask("a").cancel()
        failed = await asyncio.gather(polls.ask("bad"), polls.ask("a"), return_exceptions=True)
        assert [type(each) for each in failed] == [ConnectionError] * 2
        polls.ask("a").cancel()
        assert await polls.ask("a") == "old"

    asyncio.run(asyncio.wait_for(scenario(), 10))
