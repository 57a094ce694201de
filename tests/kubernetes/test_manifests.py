"""What uqdist sends to Kubernetes."""

import re
from importlib.metadata import distribution

import jsonschema
import kubernetes_validate
import pytest
import yaml

import uqdist as uq
from tests.kubernetes.api_server import ACCESS, DEPLOY
from uqdist.execution.clusters import Call
from uqdist.execution.kubernetes import manifests
from uqdist.execution.kubernetes.submission import DriverSubmission
from uqdist.models.files import File

CRD = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml"
OWNER = {"name": "a", "uid": "0"}


def validate(manifest):
    assert re.fullmatch(r"[a-z]([-a-z0-9]{0,61}[a-z0-9])?", manifest["metadata"]["name"])
    if manifest["kind"] != "DaskCluster":
        kubernetes_validate.validate(manifest, "1.32", strict=True)
        return
    crd = yaml.load(distribution("dask-kubernetes").locate_file(CRD).read_text(), yaml.CSafeLoader)
    jsonschema.validate(manifest, crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"])
    # The operator's schema lets unknown fields pass; those of the objects that it makes do not.
    spec, about = manifest["spec"], {"apiVersion": "v1", "metadata": manifest["metadata"]}
    for kind, part in (
        ("Pod", spec["worker"]["spec"]),
        ("Pod", spec["scheduler"]["spec"]),
        ("Service", spec["scheduler"]["service"]),
    ):
        validate({**about, "kind": kind, "spec": part})


@pytest.mark.system
def test_manifests_meet_the_schemas(shell):
    shell("init", "My Bridge", "--example", "calculix")
    changes = [
        "--set=cluster.driver.gpus=1",
        "--set=store=Größe_1.zarr",
        "--set=cluster.env.LICENCE=27000@licences",
    ]
    printed = shell(
        "submit", "My Bridge/study.toml", "--dry-run", "--cluster", DEPLOY / "site.toml", *changes
    ).stdout
    sent = list(yaml.safe_load_all(printed))
    cluster = uq.Study.load(shell.folder / "My Bridge", {"cluster": str(DEPLOY / "site.toml")}).cluster
    own = manifests.dask_cluster(cluster, "a", 8)
    others = [manifests.lease(cluster, "a", 60), manifests.reader(cluster, "a", "b", 60)]
    secret = manifests.owned(
        manifests.secret(cluster, "a", {"key.pem": "x"}), {**sent[-1], "metadata": OWNER}
    )
    for manifest in [*ACCESS, *sent, own, secret, *others]:
        validate(manifest)
    limits = sent[-1]["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"]
    assert limits == {"cpu": "2", "memory": str(4 * 2**30), "nvidia.com/gpu": "1"}
    own["spec"]["worker"]["spec"]["containers"][0]["imag"] = "misspelt"
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(own)


def containers(**keys):
    """Those of the driver, the scheduler and a worker."""
    cluster = uq.Cluster(kind="kubernetes", **keys)
    job = manifests.driver(cluster, "a", {"a": File(b"")}, ["run"])[-1]["spec"]
    own = manifests.dask_cluster(cluster, "a", 1)["spec"]
    return [each["spec"]["containers"][0] for each in (job["template"], own["scheduler"], own["worker"])]


def test_workers_and_scheduler_take_their_own_image_if_one_is_named():
    assert [each["image"] for each in containers(image="a", worker_image="b")] == ["a", "b", "b"]
    assert [each["image"] for each in containers(image="a")] == ["a", "a", "a"]


@pytest.mark.parametrize(
    ("keys", "policy"),
    [
        ({"image": "a:latest"}, "Always"),
        ({"image": "registry:5000/a"}, "Always"),
        ({"image": "a:1"}, "IfNotPresent"),
        ({"image": "a:latest", "image_pull_policy": "Never"}, "Never"),
    ],
)
def test_each_container_states_its_pull_policy(keys, policy):
    assert {each["imagePullPolicy"] for each in containers(**keys)} == {policy}


def test_the_driver_has_as_many_threads_as_cores():
    driver, _, worker = containers(image="a", cores=8, driver={"cores": 3})
    assert {"name": "OMP_NUM_THREADS", "value": "3"} in driver["env"]
    assert {"name": "OMP_NUM_THREADS", "value": "8"} in worker["env"]


def test_the_service_has_the_ports_that_the_operator_looks_for():
    cluster = uq.Cluster(kind="kubernetes", image="a")
    scheduler = manifests.dask_cluster(cluster, "a", 1)["spec"]["scheduler"]
    served = {port["name"] for each in scheduler["spec"]["containers"] for port in each["ports"]}
    assert (
        {port["name"] for port in scheduler["service"]["ports"]} == served == {"tcp-comm", "http-dashboard"}
    )


def test_no_number_of_restarts_ends_a_study_unless_the_user_sets_a_limit(shell):
    def limit(**keys):
        call = Call(shell.write("study.toml", ""), shell.folder / "study.zarr", [])
        text = DriverSubmission(uq.Cluster(kind="kubernetes", image="a", **keys), call).text
        return list(yaml.safe_load_all(text))[-1]["spec"]["backoffLimit"]

    assert (limit(), limit(retry_for="1h")) == (2**31 - 1, 20)
