"""Models that users already have: UM-Bridge servers and Dakota drivers."""

import io
import json
import socket
import subprocess
import sys
import urllib.error
import urllib.request

import pytest

import uqdist as uq
from benchmarks.harness import columns
from uqdist.models import umbridge

SERVER = """
    import functools, math, sys, time, umbridge
    from aiohttp import web

    class Beam(umbridge.Model):
        def get_input_sizes(self, config): return [1, 2]
        def get_output_sizes(self, config): return [1, 2]
        def supports_evaluate(self): return True
        def __call__(self, parameters, config):
            (a,), (b, c) = parameters
            time.sleep(5 * (a == 3) + config.get("seconds", 0))
            return [[math.nan if a == 2 else config.get("scale", 1) * b / a], [b, c]]

    web.run_app = functools.partial(web.run_app, host="127.0.0.1")  # it would listen everywhere
    umbridge.serve_models([Beam("beam"), Beam("other")], int(sys.argv[1]), max_workers=int(sys.argv[2]))
"""


def spare_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def campaign(shell, model, a, store="study.zarr", inputs=None):
    inputs = inputs or {"a": 1.0, "b": 6.0, "c": 7}
    analysis, cluster = uq.Campaign(points={"a": a}), {"kind": "inline"}
    study = uq.Study(
        inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=shell.folder, store=store
    )
    study.run()
    return columns(study)


@pytest.mark.system
def test_the_wait_at_a_server_with_one_worker_is_no_time_out(shell):
    port = spare_port()
    subprocess.Popen(
        [sys.executable, shell.write("server.py", SERVER), str(port), "1"], env=shell.family.environment
    )
    model = {"umbridge": f"http://127.0.0.1:{port}", "name": "beam", "outputs": ["u", "v"]}
    keys = {
        "analysis": uq.Campaign(points={"a": range(4, 12)}),
        "cluster": {"workers": 3},
        "folder": shell.folder,
    }
    model |= {"config": {"seconds": 1.5}, "timeout": 2.5}
    assert uq.Study(inputs={"a": 1.0, "b": 6.0, "c": 7}, model=model, **keys).run().runs["failed"] == 0


def test_a_load_balancer_may_hold_the_question_for_sizes_and_may_be_busy(shell, monkeypatch):
    answers = [{"models": ["beam"]}, 503, {"inputSizes": [3]}, {"outputSizes": [1]}, 503, {"output": [[4.0]]}]
    limits = {}

    def urlopen(request, timeout):
        limits[request.full_url.rpartition("/")[2]] = timeout
        if isinstance(answer := answers.pop(0), int):
            raise urllib.error.HTTPError(request.full_url, answer, "busy", {}, io.BytesIO())
        return io.BytesIO(json.dumps(answer).encode())

    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    assert campaign(shell, {"umbridge": "http://127.0.0.1:1", "timeout": 2}, [1])["y"] == 4
    assert (limits["InputSizes"], limits["Evaluate"]) == (None, 2)


def test_a_real_umbridge_server(shell):
    port = spare_port()
    subprocess.Popen(
        [sys.executable, shell.write("server.py", SERVER), str(port), "2"], env=shell.family.environment
    )
    model = {"umbridge": f"http://127.0.0.1:{port}", "name": "beam", "outputs": ["u", "v"]}
    runs = campaign(shell, {**model, "config": {"scale": 10}, "timeout": 2}, [4, 0, 2, 3])
    assert (runs["u"][0], runs["v"][0].tolist()) == (15, [6, 7])
    for reason, part in zip(runs["reason"][1:], ["500", 'output "u" is nan', "timed out"], strict=True):
        assert part in reason
    assert campaign(shell, {**model, "outputs": ["u", "p", "q"]}, [4], "flat.zarr")["q"] == 7
    for keys, message in (({"name": "bean"}, 'Did you mean "beam"'), ({"outputs": "u"}, r"sizes \[1, 2\]")):
        with pytest.raises(uq.StudyError, match=message):
            campaign(shell, {**model, **keys}, [4], "wrong.zarr")
    with pytest.raises(uq.StudyError, match="the order of the inputs changed"):
        campaign(shell, {**model, "outputs": ["u", "p", "q"]}, [4], "flat.zarr", {"b": 6.0, "a": 1.0, "c": 7})


def test_a_server_that_is_down_is_not_blamed_on_a_point(shell, monkeypatch):
    monkeypatch.setattr(umbridge, "COMES_UP_WITHIN", 0)
    with pytest.raises(uq.RunError, match="cannot reach the server"):
        campaign(shell, {"umbridge": f"http://127.0.0.1:{spare_port()}"}, [1])


def test_a_dakota_driver_that_reads_by_position(shell):
    shell.write("driver", """
        #!/bin/sh
        awk 'NR == 2 { a = $1 } NR == 3 { b = $1 } END {
            if (a == 0) print "FAIL: singular"
            else if (a == 2) print 1.0
            else printf "%.3E f\\n%s\\n[ 1 2 3 ]\\n", b / a, "2.5D+00" }' "$1" > "$2"
    """)  # fmt: skip
    runs = campaign(shell, {"dakota": "driver", "outputs": ["f", "g"]}, [4, 0, 2])
    assert (runs["f"][0], runs["g"][0]) == (1.5, 2.5)
    assert runs["reason"][1:].tolist() == [
        "the driver reported: FAIL: singular",
        "results.out holds 1 value, but outputs names 2.",
    ]
    assert [
        line.split() for line in (shell.folder / "study.runs/000002/params.in").read_text().splitlines()
    ] == [
        *(["3", "variables"], ["2.000000000000000e+00", "a"], ["6.000000000000000e+00", "b"], ["7", "c"]),
        *(["2", "functions"], ["1", "ASV_1:f"], ["1", "ASV_2:g"]),
        *(["3", "derivative_variables"], ["1", "DVV_1:a"], ["2", "DVV_2:b"], ["3", "DVV_3:c"]),
        *(["0", "analysis_components"], ["3", "eval_id"], ["0", "metadata"]),
    ]


def test_a_dakota_driver_that_reads_aprepro_and_labels_its_results(shell):
    shell.write(
        "d.sh", """awk '$2 == "b" { print $4, "g"; print 1, "f" }' "$DAKOTA_PARAMETERS_FILE" > "$2" """
    )
    runs = campaign(
        shell, {"dakota": "sh d.sh", "outputs": ["f", "g"], "aprepro": True, "results_file": "r"}, [4]
    )
    assert (runs["f"][0], runs["g"][0]) == (1, 6)
