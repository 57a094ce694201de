import ctypes
import json
import socket
import ssl

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import uqdist as uq
from uqdist.execution.keys import new_keys, write_keys

STUDY = """
    [inputs]
    x = { distribution = "uniform", lower = 0, upper = 1 }
    [model]
    command = "sh solver.sh {{ x }}"
    outputs.y = { regex = 'y (\\S+)' }
    [analysis]
    type = "campaign"
    points = { x = [1, 2] }
    [cluster]
    kind = "existing"
    scheduler_file = "scheduler.json"
    keys = "keys"
"""


@pytest.fixture
def scheduler(shell):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    process = shell.start("scheduler", "--keys", "keys", "--port", port)
    process.port, process.address = port, f"tls://127.0.0.1:{port}"
    shell.write("scheduler.json", json.dumps({"address": process.address}))
    shell.write("s.toml", STUDY)
    shell.write("solver.sh", "test $1 = 1.0 || sleep 1000; echo y $1")
    shell.until(
        lambda: any(each.laddr.port == port for each in psutil.Process(process.pid).net_connections())
    )
    return process


def test_only_holders_of_the_keys_get_in(shell, scheduler):
    anonymous = ssl.create_default_context(cafile=shell.folder / "keys/certificate.pem")
    anonymous.check_hostname = False
    anonymous.verify_flags &= ~ssl.VERIFY_X509_STRICT

    def greeting():
        with anonymous.wrap_socket(socket.create_connection(("127.0.0.1", scheduler.port), 10)) as connection:
            try:
                return connection.recv(1)
            except (ssl.SSLError, ConnectionError):
                return b""

    assert not greeting()
    anonymous.load_cert_chain(shell.folder / "keys/certificate.pem", shell.folder / "keys/key.pem")
    assert greeting()
    write_keys(new_keys(), shell.folder / "other")
    changes = ["--set=cluster.keys=other", "--set=cluster.start_timeout=2"]
    assert "cannot connect to the scheduler" in shell("run", "s.toml", *changes, status=1).stderr
    assert "has had no worker for 2 s" in shell("run", "s.toml", changes[1], status=1).stderr
    assert (shell.folder / "keys/key.pem").stat().st_mode & 0o777 == 0o600
    scheduler.terminate()
    scheduler.communicate()
    assert not (shell.folder / "keys").exists()


def test_cancel_ends_the_solver_and_leaves_the_cluster_up(shell, scheduler):
    worker = shell.start("worker", scheduler.address, "--keys", "keys")
    driver = shell.start("run", "s.toml")
    shell.until(lambda: shell.family.members("sleep 1000"))
    listening = [each for process in shell.family.members() for each in process.net_connections()]
    assert {each.laddr.ip for each in listening if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert f"Stopped the driver (process {driver.pid})" in shell("cancel", "s.toml").stdout
    assert driver.wait() == 143, driver.stderr.read()
    shell.until(lambda: not shell.family.members("sleep 1000"), patience=20)
    assert worker.poll() is None

    driver = shell.start("run", "s.toml")
    shell.until(lambda: shell.family.members("sleep 1000"))
    scheduler.kill()
    assert "connection to the Dask scheduler was lost" in driver.communicate()[1]
    assert driver.returncode == 1


def test_a_model_that_silences_its_worker_on_the_users_own_cluster_gets_a_hint(tmp_path, capsys):
    def model(x):
        if x == 2:
            ctypes.PyDLL(None).sleep(15)  # holds the interpreter lock
        return x

    settings = {"distributed.scheduler.worker-ttl": "6s", "distributed.scheduler.allowed-failures": 0}
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    study = uq.Study(
        inputs={"x": 0.5}, model=model, analysis=uq.Campaign(points={"x": [1, 2]}), folder=tmp_path
    )
    with dask.config.set(settings), LocalCluster(**options) as cluster, Client(cluster) as client:
        study.run(client=client, progress=True)
    assert "worker-ttl" in capsys.readouterr().err
    assert "worker-ttl" in str(study.runs()["reason"].values[1])
