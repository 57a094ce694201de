"""No Kubernetes runs here. Manifests meet the schemas, and a stand-in for the cluster runs them."""

import base64
import json
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

import uqdist as uq
from uqdist.execution.kubernetes import manifests

DEPLOY = Path(__file__).parents[2] / "deploy/kubernetes"
ACCESS = list(yaml.safe_load_all((DEPLOY / "access.yaml").read_text()))
CRD = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml"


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
    for manifest in [*ACCESS, *sent, own, manifests.secret(cluster, "a", {"key.pem": "x"})]:
        validate(manifest)
    limits = sent[-1]["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"]
    assert limits == {"cpu": "2", "memory": str(4 * 2**30), "nvidia.com/gpu": "1"}
    own["spec"]["worker"]["spec"]["containers"][0]["imag"] = "misspelt"
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(own)


class StandIn(BaseHTTPRequestHandler):
    """Keeps objects, holds a driver to its Role, and runs containers' commands as local processes."""

    def log_message(self, *_):
        pass

    def answer(self, status, body=None):
        content = json.dumps(
            body or {"kind": "Status", "message": f"status {status}", "code": status}
        ).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def handle_any(self):
        server, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        found = re.match(r"/apis?/.*namespaces/uqdist/(\w+)/?([\w-]*)", self.path)
        if not found:
            return self.answer(200, {"major": "1", "minor": "32", "gitVersion": "v1.32.0"})
        resource, name = found.groups()
        verb = {"POST": "create", "DELETE": "delete", "GET": "get" if name else "list"}[self.command]
        (role,) = (each for each in ACCESS if each["kind"] == "Role")
        allowed = any(resource in rule["resources"] and verb in rule["verbs"] for rule in role["rules"])
        if self.headers["Authorization"] != "Bearer user" and not allowed:
            return self.answer(403)
        if verb == "create":
            manifest = json.loads(body)
            if (key := (resource, manifest["metadata"]["name"])) in server.objects:
                return self.answer(409)
            server.objects[key] = manifest
            server.create(key, manifest)
            return self.answer(201, manifest)
        if (key := (resource, name)) not in server.objects:
            return self.answer(404)
        if verb == "delete":
            for process in server.processes.pop(key, ()):
                process.terminate()
        return self.answer(200, server.objects.pop(key) if verb == "delete" else server.objects[key])

    do_GET = do_POST = do_DELETE = handle_any


@pytest.fixture
def kubernetes(shell):
    server = ThreadingHTTPServer(("127.0.0.1", 0), StandIn)
    server.objects, server.processes = {}, {}
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    # Service names resolve only in a real cluster, so the pods' Python is told where the scheduler is.
    shell.write("pod/sitecustomize.py", f"""
        from uqdist.execution.kubernetes import manifests
        manifests.PORT = {port}
        manifests.scheduler_address = lambda *_: "tls://127.0.0.1:{port}"
    """)  # fmt: skip

    def environment(token, **more):
        address = f"http://127.0.0.1:{server.server_port}"
        configuration = {
            "clusters": [{"name": "a", "cluster": {"server": address}}],
            "users": [{"name": "a", "user": {"token": token}}],
            "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
            "current-context": "a",
        }
        return {
            **shell.family.environment,
            "KUBECONFIG": str(shell.write(token, json.dumps(configuration))),
            **more,
        }

    def run_pod(pod):
        root = shell.folder / "pod"
        for volume in pod["volumes"]:
            (root / volume["name"]).mkdir(exist_ok=True)
            if "secret" in volume:
                for name, text in server.objects["secrets", volume["secret"]["secretName"]][
                    "stringData"
                ].items():
                    if not (root / "keys" / name).exists():
                        (root / "keys" / name).write_text(text)
            for item in volume.get("configMap", {}).get("items", ()):
                content = server.objects["configmaps", volume["configMap"]["name"]]["binaryData"][item["key"]]
                (root / volume["name"] / item["path"]).write_bytes(base64.b64decode(content))
        words = [word.replace("0.0.0.0", "127.0.0.1") for word in pod["containers"][0]["args"]]
        words = [re.sub(r'(?<![^"])/(?=keys|study/|data/)', f"{root}/", word) for word in words]
        return shell.start(
            *words, env=environment("driver", KUBERNETES_SERVICE_HOST="127.0.0.1", PYTHONPATH=str(root))
        )

    def create(key, manifest):
        spec = manifest.get("spec", {})
        if key[0] == "jobs":
            server.processes[key] = [run_pod(spec["template"]["spec"])]
        if key[0] == "daskclusters":
            pods = [spec["scheduler"]["spec"], *[spec["worker"]["spec"]] * spec["worker"]["replicas"]]
            server.processes[key] = list(map(run_pod, pods))

    server.create = create
    shell.family.environment = environment("user", UQDIST_CLUSTER=str(DEPLOY / "site.toml"))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()


def test_a_submitted_driver_makes_its_cluster_answers_and_tidies_up(shell, kubernetes):
    shell("init", "a", "--example", "four-branch")
    arguments = ["a/study.toml", "--set=cluster.workers=2"]
    assert "kubectl logs" in shell("submit", *arguments).stdout
    assert "still active" in shell("submit", *arguments, status=1).stderr
    ((driver,),) = (
        processes for (kind, _), processes in list(kubernetes.processes.items()) if kind == "jobs"
    )
    printed, errors = driver.communicate()
    assert driver.returncode == 0, errors
    assert float(re.search(r"Pf = (\S+)", printed)[1]) == pytest.approx(4.457e-3, rel=0.05)
    assert (shell.folder / "pod/data/study.zarr/zarr.json").exists()
    assert {kind for kind, _ in kubernetes.objects} == {"persistentvolumeclaims", "configmaps", "jobs"}
    assert "Stopped the Job" in shell("cancel", *arguments).stdout
    assert {kind for kind, _ in kubernetes.objects} == {"persistentvolumeclaims"}
    assert not shell.family.survivors()
