"""Writes that share a commit keep their own fates."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import event

from app.store.database import Database, StoreFull
from app.store.group_commit import GroupCommit
from tests.servers import wait_for


@pytest.fixture
def database(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path / 'db'}")) as database:
        database.write(lambda c: c.exec_driver_sql("CREATE TABLE rows (number, filler)"))
        yield database


def insert(number, *, then_fail=False, size=0):
    def work(connection):
        connection.exec_driver_sql("INSERT INTO rows VALUES (?, zeroblob(?))", (number, size))
        if then_fail:
            raise KeyError(number)
        return number

    return work


def stored(database):
    with database.read() as connection:
        return sorted(connection.exec_driver_sql("SELECT number FROM rows").scalars())


def gathered(database, works):
    """The futures of writes that all arrive, in order, during another."""
    with ThreadPoolExecutor(len(works)) as pool:

        def hold(connection):
            futures = []
            for work in works:
                futures.append(pool.submit(database.write, work))
                wait_for(lambda: len(database._writer._waiting) == len(futures), pause=0.001)
            return futures

        return database.write(hold)


def test_a_refused_write_is_undone_alone_and_the_rest_share_a_commit(database):
    commits = []
    event.listen(database.engine, "commit", commits.append)
    first, refused, last = gathered(database, [insert(1), insert(2, then_fail=True), insert(3)])
    assert (first.result(), last.result(), type(refused.exception())) == (1, 3, KeyError)
    assert (stored(database), len(commits)) == ([1, 3], 2)


def test_on_a_full_disk_a_write_is_acknowledged_only_if_it_is_stored(database):
    def fill(connection):
        connection.exec_driver_sql("PRAGMA max_page_count = 10")
        insert(2, size=10**6)(connection)

    futures = gathered(database, [insert(1), fill, insert(3)])
    assert isinstance(futures[1].exception(), StoreFull)
    assert stored(database) == [each.result() for each in futures if not each.exception()]


def test_a_write_that_gives_up_waiting_is_never_made(database):
    writer = GroupCommit(database.engine, patience=0.05)
    with ThreadPoolExecutor(1) as pool:
        late = writer.write(lambda c: pool.submit(writer.write, insert(1)).exception())
    assert isinstance(late, TimeoutError)
    writer.write(insert(2))
    assert stored(database) == [2]


def test_a_cache_write_waits_for_nobody_and_rides_with_the_next(database):
    database.write(lambda connection: database.write_cache(insert(1)))
    assert stored(database) == []
    database.write_cache(insert(2))
    assert stored(database) == [1, 2]
