"""Ordinary events on a cluster neither end a study nor leave its pods behind."""

import json
import signal

import pytest

from uqdist.execution.kubernetes.dask_cluster import LEASE
from uqdist.store.lock import Lock

pytestmark = pytest.mark.system
ANSWER = {1: 2, 2: 4, 3: 6, 4: 8}


def name_of(manifest):
    return manifest["metadata"]["name"]


def test_a_run_from_outside_waits_for_slow_pods_and_needs_no_cluster_afterwards(site):
    site.open()
    site.uqdist("run")
    site.until_only()
    site.server.outage = "silence"
    now = site.status()
    assert (now["status"], now["runs"]["finished"], now["warnings"]) == ("complete", 4, [])
    assert site.server.turned_away == 0


def test_a_check_gives_up_after_the_start_timeout_with_the_reason(site):
    site.plane.holds["scheduler"] = {"reason": "ImagePullBackOff", "message": 'Back-off pulling image "a"'}
    done = site.uqdist("check", "--set=cluster.start_timeout=3", status=1)
    assert 'waiting: for 1 scheduler pod (ImagePullBackOff: Back-off pulling image "a")' in done.stdout
    assert "has not started in 3 s" in done.stderr
    assert "ImagePullBackOff" in done.stderr
    site.until_only()


@pytest.mark.parametrize("outage", ["silence", 403])  # A server that is starting does not know the roles yet.
def test_a_submitted_driver_waits_out_an_outage_at_its_start(site, outage):
    site.plane.holds["run"] = {"reason": "ContainerCreating"}
    site.uqdist("submit")
    site.server.outage = outage
    site.plane.holds.clear()
    site.until(lambda: any(b"cannot" in x.read_bytes() for x in site.on_volume("study.runs/activity.json")))
    site.server.outage = None
    site.until(lambda: site.plane.all("daskclusters"))
    assert len(site.plane.pods("run")) == 1


def test_a_submitted_study_outlasts_its_scheduler_and_an_outage_at_its_end(site):
    site.uqdist("submit")
    site.until_held()
    (first,) = site.plane.all("daskclusters")
    site.plane.delete("pods", name_of(*site.plane.pods("scheduler")))
    site.until(lambda: set(map(name_of, site.plane.all("daskclusters"))) - {name_of(first)})
    site.until(lambda: site.on_volume("study.runs/000002*")[1:])
    site.server.outage = 404  # A server that is starting does not know the operator's kinds yet.
    site.open()
    site.until(lambda: "cannot delete the DaskCluster" in site.logs())
    site.server.outage = None
    site.finish()
    assert not site.plane.all("daskclusters")
    assert site.exported() == ANSWER
    assert "Kubernetes: cannot" in site.status()["last_fault"]["reason"]


def test_a_restarted_driver_does_not_meet_the_objects_that_are_being_deleted(site):
    site.uqdist("submit", "--set=cluster.start_timeout=60")
    site.until_held()
    site.plane.collects = False
    site.plane.node.signal(*site.plane.pods("run"), signal.SIGKILL)
    site.finish()
    assert len(site.plane.pods("run", "Failed")) == 1
    assert not site.plane.all("daskclusters")
    assert not site.plane.all("secrets")


def test_a_submitted_driver_waits_for_the_lock_of_the_last_one(site):
    site.plane.holds["run"] = {"reason": "ContainerCreating"}
    site.uqdist("submit")
    volume = site.plane.node.volume(name_of(*site.plane.all("jobs")))
    (volume / "study.runs").mkdir(parents=True)
    with Lock(volume / "study.zarr").held():
        site.plane.holds.clear()
        site.until(lambda: "in use by another driver" in site.logs())
    site.until(lambda: site.plane.all("daskclusters"))
    assert len(site.plane.pods("run")) == 1


def test_a_check_reports_its_stages_and_leaves_a_running_study_alone(site):
    site.uqdist("submit")
    site.until_held()
    before = site.plane.all("daskclusters")
    printed = site.uqdist("check").stdout
    stages = ["] submitted as the DaskCluster", "] started", "] connected", "] solver found"]
    assert sorted(stages, key=printed.index) == stages
    assert site.plane.all("daskclusters") == before
    now = site.status()  # The check has made a store on this machine, which is not the study's.
    assert (now["runs"]["finished"], now["last_fault"]) == (2, None)


def test_two_users_with_the_same_path_do_not_share_a_study(site, shell):
    site.plane.holds["run"] = {"reason": "ContainerCreating"}
    site.uqdist("submit")
    (job,) = site.plane.all("jobs")
    shell.family.environment["LOGNAME"] = "another-name"
    records = {path: path.read_bytes() for path in shell.folder.glob("a/.*/submitted.json")}
    for path in records:
        path.unlink()
    for command in ("cancel", "submit", "status"):
        assert "submitted from the same path" in site.uqdist(command, status=1).stderr
    for path, content in records.items():  # A folder remembers its submission, whoever uses it.
        path.write_bytes(content)
    assert "ContainerCreating" in site.status()["waiting"]
    site.uqdist("submit", "--set=cluster.name=mine")
    assert list(map(name_of, site.plane.all("jobs"))) == [name_of(job), "mine"]
    assert len(site.plane.all("persistentvolumeclaims")) == 2


def test_workers_end_with_the_pod_of_a_submitted_driver(site):
    site.uqdist("submit")
    site.until(lambda: site.plane.pods("worker"))
    site.plane.holds["run"] = {"reason": "Unschedulable", "message": "0/3 nodes are available"}
    (driver,) = site.plane.pods("run")
    site.plane.node.signal(driver, signal.SIGKILL)
    site.plane.delete("pods", name_of(driver))
    site.until_only("jobs", "configmaps", "persistentvolumeclaims", "pods")
    assert "(Unschedulable: 0/3 nodes are available)" in site.status()["waiting"]


def test_workers_end_with_the_lease_of_a_killed_driver_outside(site):
    site.plane.holds["scheduler"] = {"reason": "ContainerCreating"}
    driver = site.start("run")
    site.until(lambda: site.plane.all("daskclusters"))
    driver.kill()
    driver.communicate()
    site.plane.seconds_ahead = LEASE
    site.until_only()
    assert site.uqdist("cancel").stdout == "Nothing was running.\n"


def test_cancel_removes_the_cluster_of_a_killed_driver_that_had_no_lease(site):
    rules = site.server.roles["uqdist-user"]
    site.server.roles["uqdist-user"] = [each for each in rules if each["resources"] != ["jobs"]]
    site.plane.holds["scheduler"] = {"reason": "ContainerCreating"}
    driver = site.start("run")
    site.until(lambda: site.plane.all("daskclusters"))
    driver.kill()
    driver.communicate()
    site.server.roles["uqdist-user"] = rules
    assert "Stopped the DaskCluster" in site.uqdist("cancel").stdout
    site.until_only()


def test_a_quota_is_shown_for_the_driver_and_for_workers(site):
    def waiting():
        notes = site.on_volume("study.runs/activity.json")
        return json.loads(notes[0].read_bytes() or "{}").get("waiting", "") if notes else ""

    site.plane.over_quota |= {"run", "worker"}
    site.uqdist("submit")
    site.until(lambda: site.plane.all("events"))
    now = site.status()
    assert (now["status"], now["driver"]) == ("not-started", None)
    assert "exceeded quota: team" in now["waiting"]
    site.plane.over_quota.remove("run")
    site.until(lambda: "quota" in waiting())
    assert "for 1 worker pod (not created yet; FailedCreate" in site.status()["waiting"]

    # The Role of the first release could not read Deployments. The study runs with it all the same.
    rules = site.server.roles["uqdist-driver"]
    site.server.roles["uqdist-driver"] = [each for each in rules if each["resources"] != ["deployments"]]
    site.until(lambda: "apply deploy/kubernetes/access.yaml" in waiting())
    site.plane.over_quota.clear()
    site.finish()
