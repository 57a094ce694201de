import logging
import socket
import time

from uqdist.execution.keys import new_keys
from uqdist.execution.scheduler import start_scheduler


def test_a_worker_that_is_cancelled_while_it_connects_to_a_closing_scheduler_prints_nothing(caplog):
    with start_scheduler(new_keys(), host="127.0.0.1") as cluster:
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
