import logging
import socket
import threading
import time
from types import SimpleNamespace
from unittest import mock

from uqdist.execution.dask_pool import DaskPool
from uqdist.execution.keys import new_keys
from uqdist.execution.scheduler import start_scheduler


def test_a_worker_that_is_cancelled_while_it_connects_to_a_closing_scheduler_prints_nothing(caplog):
    with start_scheduler(new_keys(), {"host": "127.0.0.1"}) as cluster:
        (listener,) = cluster.scheduler.listeners
        seen = []
        handle = listener._prepare_stream

        async def watched(*arguments):
            seen.append("connected")
            listener.stop()
            try:
                return await handle(*arguments)
            finally:
                seen.append("reset")

        listener._prepare_stream = watched
        with socket.create_connection(listener.get_host_port()):
            while not seen:
                time.sleep(0.01)
        while len(seen) < 2:
            time.sleep(0.01)
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR] == []


def test_the_client_does_not_close_while_a_result_is_fetched_and_none_is_fetched_later():
    group, events, fetching = mock.MagicMock(), [], threading.Event()

    def result():
        fetching.set()
        time.sleep(0.2)
        events.append("fetched")

    future = group.client.submit.return_value
    future.result, group.close = result, lambda hand_over: events.append("closed")
    pool = DaskPool(group, SimpleNamespace(folders=SimpleNamespace(mark="test")), 1, None)
    pool.send(None, lambda job, outcome: None)
    (collect,) = future.add_done_callback.call_args.args
    threading.Thread(target=collect, args=[future]).start()
    fetching.wait()
    pool.close(hand_over=True)
    collect(future)
    assert events == ["fetched", "closed"]
