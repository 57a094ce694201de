"""The service on a real Slurm, and on the stand-in for Kubernetes."""

import json

import kubernetes_validate
import pytest
import yaml

from tests.clusters.conftest import slurm  # noqa: F401
from tests.kubernetes.api_server import DEPLOY
from tests.kubernetes.conftest import site  # noqa: F401
from uqdist.cli.service_commands import serve as serve_command

pytestmark = pytest.mark.system
MANIFESTS = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "service.yaml").read_text())}


@pytest.mark.root
@pytest.mark.needs("ip", "nsenter", "slurmctld", "munged")
def test_on_slurm_runs_outlive_the_service_and_the_idle_pool_has_no_job(shell, slurm, serve, gated):  # noqa: F811
    service = serve("--cluster", shell.family.environment["UQDIST_CLUSTER"])

    def uqdist(*arguments):  # The service listens inside Slurm's network namespace.
        return shell.json(*arguments, "--server", service.address)

    gated.open(0)
    studies = [
        uqdist("submit", gated.folder, f"--set=analysis.points.x={x}")["id"] for x in ([0, 1, 2], [2, 3])
    ]
    gated.until_calls(3)
    service.kill()
    service.start()
    shell.until(lambda: all(uqdist("status", each)["runs"]["pending"] for each in studies))
    gated.open()
    results = [shell.until(lambda each=each: uqdist("status", each).get("result")) for each in studies]
    assert [each["mean"]["y"] for each in results] == [2, 5]
    assert sorted(gated.calls) == [0, 1, 2, 3]
    shell.until(lambda: not slurm.jobs())
    assert service.process.poll() is None


def test_the_kubernetes_manifests_are_valid_and_fit_the_command(service):
    for manifest in MANIFESTS.values():
        kubernetes_validate.validate(manifest, "1.32", strict=True)
    (container,) = MANIFESTS["Deployment"]["spec"]["template"]["spec"]["containers"]
    options = serve_command.make_context("serve", container["args"][2:]).params
    assert options["port"] == container["ports"][0]["containerPort"]
    mounts = {each["mountPath"]: each["name"] for each in container["volumeMounts"]}
    assert [mounts[str(options[key].parent)] for key in ("data", "cluster")] == ["data", "site"]
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        status, answer = service.request("GET", container[probe]["httpGet"]["path"], token="")
        assert (status, json.loads(answer)) == (200, {"status": "ok"})


def test_on_kubernetes_the_pods_come_with_a_study_and_go_after_it(shell, site, serve):  # noqa: F811
    site.open()
    service = serve(
        "--cluster", shell.write("site.toml", MANIFESTS["ConfigMap"]["data"]["site.toml"]), workers=1
    )
    assert not site.plane.objects
    assert service.client.wait(service.client.submit(shell.folder / "a")).mean == {"y": 5}
    assert site.plane.all("pods")
    site.until_only()
