"""The routes, their guards, and the commands that use them."""

import datetime
import io
import ipaddress
import json
import re
import socket
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import uqdist as uq

STUDY = """
inputs.x = { distribution = "uniform", lower = 0, upper = 9 }
model.expression = "2 * x"
analysis = { type = "campaign", points = { x = [1, 2] } }
"""


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.fixture(scope="module")
def finished(service):
    """The id of a study that was sent as `curl` would send it."""
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("beam/study.toml")).size = len(STUDY)
        archive.addfile(member, io.BytesIO(STUDY.encode()))
    status, answer = service.request("POST", "/api/studies?set=analysis.points.x%3D[1,3]", content.getvalue())
    assert status == 201, answer
    service.client.wait(study := json.loads(answer)["id"])
    return study


@pytest.fixture
def remote(shell, service):
    shell.family.environment |= {"UQDIST_SERVER": service.address, "UQDIST_TOKEN": service.token}
    shell.write("beam/study.toml", STUDY)
    return shell


def test_every_route_but_health_needs_a_token_and_the_read_only_one_can_only_look(service, finished):
    described = json.loads(service.request("GET", "/openapi.json")[1])["paths"]
    routes = [(method.upper(), path) for path, methods in described.items() for method in methods]
    routes += [
        ("GET", path) for path in ("/openapi.json", "/", "/body", "/studies/{id}/", "/studies/{id}/body")
    ]
    routes.remove(("GET", "/api/health"))
    assert len(routes) == 14
    for method, path in routes:
        path = path.replace("{id}", finished)
        assert [service.request(method, path, token=token)[0] for token in ("", "wrong", "é")] == [401] * 3, (
            path
        )
        assert service.request(method, path, token=service.read_token)[0] == (200 if method == "GET" else 403)
    assert service.request("GET", "/api/health", token="")[0] == 200
    assert service.request("POST", f"/api/studies/{finished}/retry?token={service.token}", token="")[0] == 401
    status, page = service.request("GET", f"/?token={service.token}", token="")
    assert (status, service.token.encode() in page) == (200, False)
    assert {(service.data / name).stat().st_mode & 0o77 for name in ("", "token", "read-token")} == {0}


def test_an_upload_past_a_limit_or_out_of_its_folder_is_refused_and_leaves_nothing(service):
    before = set(service.folder.rglob("*.toml"))
    stated = {"Content-Length": str(101 * 2**20)}
    assert service.request("POST", "/api/studies", b"", headers=stated)[0] == 413
    with socket.create_connection(("127.0.0.1", int(service.address.rpartition(":")[2]))) as connection:
        head = f"POST /api/studies HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {service.token}\r\n"
        connection.sendall(f"{head}Transfer-Encoding: chunked\r\n\r\n".encode())
        for _ in range(101):  # with no stated length
            connection.sendall(b"100000\r\n" + bytes(2**20) + b"\r\n")
        assert connection.recv(12) == b"HTTP/1.1 413"
    status, answer = service.request(
        "POST", "/api/studies", zipped({"a.toml": STUDY, "mesh": bytes(501 * 2**20)})
    )
    assert (status, b"500 MB" in answer) == (413, True)
    for path, files in (
        ("", {"../../../a.toml": STUDY}),
        ("?study=../../../queue.sqlite", {"a.toml": STUDY}),
    ):
        status, answer = service.request("POST", f"/api/studies{path}", zipped(files))
        assert (status, b"leaves the study's folder" in answer) == (422, True)
    assert set(service.folder.rglob("*.toml")) == before


@pytest.mark.parametrize(
    "change",
    [
        "analysis.sise=3",
        'inputs.x.distribution="gumble"',
        "model.expression=2 * z",
        'model={python = "m.py:f"}',
    ],
)
def test_a_wrong_study_is_refused_with_the_message_of_check(remote, change):
    remote.write("beam/m.py", "def f(x):\n    return x +")
    said = [remote(command, "beam", "--set", change, status=2).stderr for command in ("submit", "check")]
    assert said[0] == said[1]
    assert said[0].startswith("beam/study.toml: ")


def test_the_status_has_the_keys_of_a_local_study_and_the_same_result(remote, finished):
    there = remote.json("status", finished)
    result = remote.json("run", "beam", "--set=analysis.points.x=[1,3]", "--set=cluster.kind=inline")
    here = remote.json("status", "beam")  # A file means this machine, though UQDIST_SERVER is set.
    assert {key: there[key] for key in here} == here
    assert (there["result"], there["name"]) == (result, "beam")
    assert "Status: complete" in remote("status", finished).stdout


def test_a_study_that_could_not_go_on_says_why_and_where(remote, service):
    model = {"command": "echo ERROR in the deck", "error": "ERROR", "outputs": {"y": {"regex": "(.)"}}}
    study = service.client.submit(remote.folder / "beam", {"model": model})
    with pytest.raises(uq.RunError) as error:
        service.client.wait(study)
    assert f"ERROR in the deck. The solver's log is {service.data.resolve()}" in str(error.value)
    header = service.client.report(study, remote.folder / "r.html").read_text().partition("</header>")[0]
    assert ">Error.<" in header
    assert "ERROR in the deck" in header


def test_an_id_without_the_service_leads_to_it(shell, finished):
    assert "take its id with --server" in shell("watch", finished, status=2).stderr


def test_the_list_marks_what_it_cuts(remote, service):
    service.client.wait(service.client.submit(remote.folder / "beam", name=f"{'x' * 44} 1.5e-10"))
    assert f"{'x' * 44} 1.... " in remote("list").stdout


def test_the_usual_commands(remote, service, finished):
    remote.write("points/x.csv", "x\n3\n5\n")
    changes = ["--set=analysis.points=../points/x.csv", "--set=cluster=../absent-site.toml"]
    study = remote.json("submit", "beam", *changes, "--name=\x1b[2Jgirder")["id"]
    assert service.client.wait(study).runs == {"new": 1, "reused": 1, "failed": 0}
    assert re.search(rf"(?m)^{study} +\[2Jgirder .* complete +2 ", remote("list").stdout)
    remote("export", study, "--to", "runs.csv")
    assert (remote.folder / "runs.csv").read_text().splitlines()[1].startswith("3.0,6.0,ok")
    remote("report", study)
    assert "The whole design was run." in (remote.folder / f"{study}.html").read_text()
    assert "Nothing was running" in remote("cancel", study).stdout
    assert "in the queue again" in remote("retry", study).stdout
    assert "Status: complete" in remote("run", "beam", "--server", service.address).stdout
    assert not list(remote.folder.rglob("*.zarr"))


def test_the_list_comes_in_pages(remote, service, finished):
    later = [service.client.submit(remote.folder / "beam", name=f"case {number}") for number in range(2)]
    page = json.loads(service.request("GET", "/api/studies?limit=1")[1])
    assert ([each["id"] for each in page["studies"]], page["next"]) == (later[1:], later[1])
    rest = json.loads(service.request("GET", f"/api/studies?before={page['next']}")[1])
    assert (rest["studies"][0]["id"], rest["next"], len(rest["studies"])) == (
        later[0],
        None,
        page["total"] - 1,
    )
    assert len(remote.json("list")["studies"]) == page["total"]
    assert (
        sum(count for name, count in service.metrics().items() if name.startswith("studies."))
        == page["total"]
    )


def test_typical_mistakes_get_a_clear_message(remote, service, finished):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        closed = f"--server=127.0.0.1:{unused.getsockname()[1]}"
        assert "Is `uqdist serve` running" in remote("list", closed, status=1).stderr
    assert "no study with the id" in remote("status", "0123456789", status=2).stderr
    assert (
        "is no id of a study"
        in remote("status", "beam/study.toml", "--server", service.address, status=2).stderr
    )
    assert "name the file r.html" in remote("report", finished, "--to=r.pdf", status=2).stderr
    assert "name the file r.csv" in remote("export", finished, "--to=r.xlsx", status=2).stderr
    assert not list(remote.folder.glob("r.*"))
    assert "give its id" in remote("status", "beam").stderr
    assert b"?token=" in service.request("GET", "/", token="")[1]
    assert "Submit it again" in remote("retry", finished, "--set=model.timeout=9", status=2).stderr
    assert (
        "is in use by another service" in remote("serve", "--data", service.data, "--port=0", status=1).stderr
    )
    assert "cluster.workers" in remote("serve", "--data=d", "--set=workers=2", status=2).stderr
    assert "--no-tls" in remote("serve", "--data=d", "--host=0.0.0.0", status=2).stderr
    remote.family.environment["UQDIST_TOKEN"] = service.read_token
    assert "read-only" in remote("submit", "beam", status=2).stderr
    del remote.family.environment["UQDIST_TOKEN"]
    assert "set UQDIST_TOKEN" in remote("list", status=2).stderr


def test_with_a_certificate_it_speaks_tls(shell, serve, monkeypatch):
    key, name, now = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=a"),
        datetime.datetime.now(),
    )
    day, address = datetime.timedelta(1), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = certificate.add_extension(x509.SubjectAlternativeName([address]), False).sign(
        key, hashes.SHA256()
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (path := shell.folder / "both.pem").write_bytes(certificate.public_bytes(pem) + private)
    service = serve(f"--tls-cert={path}")
    with pytest.raises(uq.RunError, match="is not trusted"):
        service.client.studies()
    monkeypatch.setenv("SSL_CERT_FILE", str(path))
    assert uq.Client(service.address, service.token).studies() == []


@pytest.mark.system
def test_schemathesis_finds_no_server_error(service, finished, tmp_path):
    # Most requests get a real id, since random ones would all end at "no such study".
    for settings in ("", f'[parameters]\n"path.id" = "{finished}"'):
        (tmp_path / "schemathesis.toml").write_text(settings)
        checks = (
            "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        )
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.address}/openapi.json"]
        command += ["-H", f"Authorization: Bearer {service.token}", f"--checks={checks},ignored_auth"]
        command += ["--max-examples=25", "--seed=1", "--phases=coverage,fuzzing", "--request-timeout=120"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-5000:]
        assert re.search(r"Tested: 10\b", done.stdout), done.stdout[-5000:]
