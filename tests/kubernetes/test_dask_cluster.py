"""The objects of a Dask cluster, with a mock for the API."""

from types import SimpleNamespace
from unittest import mock

import uqdist as uq
from uqdist.execution.kubernetes import dask_cluster

CLUSTER = uq.Cluster(kind="kubernetes", image="a")


def mock_api():
    api = mock.Mock()
    api.create.side_effect = lambda manifest: {**manifest, "metadata": {**manifest["metadata"], "uid": "0"}}
    return api


def test_a_live_driver_keeps_its_lease_ahead_of_the_clock(shell, monkeypatch):
    clock = SimpleNamespace(time=lambda: 0)
    monkeypatch.setattr(dask_cluster, "time", clock)
    monkeypatch.setattr(dask_cluster, "_RENEW_EVERY", 0.01)
    objects = dask_cluster.DaskCluster(api := mock_api(), CLUSTER, "a", shell.folder)
    objects.create(1, {})
    clock.time = lambda: 5000
    renewal = mock.call("Job", objects.name, {"spec": {"ttlSecondsAfterFinished": 5000 + dask_cluster.LEASE}})
    shell.until(lambda: renewal in api.patch.call_args_list)
    objects.remove()
    assert [each.args[0] for each in api.delete.call_args_list] == ["DaskCluster", "Secret", "Job"]


def test_a_copy_of_a_study_folder_does_not_remove_the_cluster_of_the_original(tmp_path):
    original = dask_cluster.DaskCluster(api := mock_api(), CLUSTER, "original", tmp_path)
    original.create(1, {})
    assert dask_cluster.remove_noted(api, "copy", tmp_path) is None
    original.remove()
    assert not api.delete.called
