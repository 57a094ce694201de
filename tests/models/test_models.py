import functools
import math

import cloudpickle
import numpy as np
import psutil
import pytest

from uqdist import Model, StudyError
from uqdist.models.outputs import NoResult

ECHO = {"y": {"regex": r"y (\S+)"}}


def load(shell, **keys):
    return Model(**keys).load(shell.folder, ["x"])


def test_a_command_with_files_templates_and_every_reader(shell):
    shell.write("mesh/size.txt", "3")
    shell.write("deck.j2", "{{ x }}")
    shell.write("helper.py", "FACTOR = 10")
    shell.write("read.py", "def size(folder): return float((folder / 'mesh/size.txt').read_text())")
    shell.write("solve.py", """
        import sys, helper
        x = float(open("in/deck").read())
        print("y", helper.FACTOR * x, sys.argv[1:])
        open("o.json", "w").write('{"v": [%s, 1]}' % x)
    """)  # fmt: skip
    outputs = {**ECHO, "v": {"file": "o.json", "json": "v"}, "size": {"python": "read.py:size"}}
    command = "{{ python }} solve.py 'a b' $HOME;x {{ x + 1 }}"
    box = load(shell, command=command, files="mesh", templates={"in/deck": "deck.j2"}, outputs=outputs)
    travelled = cloudpickle.dumps(box)
    run = shell.folder.rename(shell.folder.with_name(f"{shell.folder.name}-moved")) / "run"
    run.mkdir()
    found = cloudpickle.loads(travelled).run_in(run, {"x": 1.5})
    assert {name: value.tolist() for name, value in found.items()} == {"y": 15, "v": [1.5, 1], "size": 3}
    assert "['a b', '$HOME;x', '2.5']" in (run / "stdout.txt").read_text()


@pytest.mark.parametrize(
    ("script", "keys", "message"),
    [
        ("echo y 1; echo oops >&2; exit 201", {}, "exited with status 201.*oops"),
        ("echo y 1; kill -SEGV $$", {}, "ended by SIGSEGV"),
        ("true", {}, "no match"),
        ("echo y 1; kill 0", {}, "ended by SIGTERM"),
        ("echo y 1; echo ' *ERROR in deck'", {"error": r"\*ERROR"}, r"reported: \*ERROR in deck"),
        ("echo y 1", {"success": "Job finished"}, "lacks the success pattern"),
        ("echo y 1", {"success": {"file": "a.sta", "regex": "ok"}}, "a.sta lacks"),
    ],
)
def test_commands_that_give_no_result(shell, script, keys, message):
    with pytest.raises(NoResult, match=message):
        load(shell, command=["sh", "-c", script], outputs=ECHO, **keys).run({"x": 1.0})


@pytest.mark.needs("setsid")
@pytest.mark.parametrize("ending", ["wait", "echo y 1"])
def test_no_descendant_survives_a_time_out_or_a_normal_end(shell, ending):
    pids = shell.folder / "pids"
    shell.write("wrapper.sh", f"""
        #!/bin/sh
        trap '' TERM
        sleep 1000 & echo $! >> {pids}
        (setsid sleep 1000 & echo $! >> {pids})
        {ending}
    """)  # fmt: skip
    box = load(shell, command="./wrapper.sh", outputs=ECHO, timeout=2)
    if ending == "wait":
        with pytest.raises(NoResult, match="timed out after 2 s"):
            box.run({"x": 1.0})
    else:
        assert box.run({"x": 1.0})["y"] == 1
    assert [psutil.pid_exists(int(pid)) for pid in pids.read_text().split()] == [False, False]


def test_an_unused_input_is_a_warning(shell):
    assert "No template uses x" in load(shell, command="true", outputs=ECHO).warnings[0]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (math.nan, "is nan"),
        (None, "not a real number"),
        ("1", "not a real"),
        (1j, "not a real"),
        ({}, "no outputs"),
        ({"a b": 1}, "cannot name"),
    ],
)
def test_what_a_function_must_not_return(shell, returned, message):
    with pytest.raises(NoResult, match=message):
        load(shell, python=lambda x: returned).run({"x": 1.0})


def test_a_python_model_can_be_timed_out_and_may_crash(shell):
    shell.write("m.py", """
        import os, time
        def f(x):
            time.sleep(1000 * (x == 1))
            if x == 2:
                os.abort()
            return 1 / x
    """)  # fmt: skip
    box = load(shell, python="m.py:f", timeout=2)
    for x, message in ((1.0, "timed out"), (2.0, "SIGABRT"), (0.0, "ZeroDivisionError")):
        with pytest.raises(NoResult, match=message):
            box.run({"x": x})
    assert box.run({"x": 4.0})["y"] == 0.25
    box.stop()


def test_a_python_model_reads_its_files_and_its_imports_count(shell):
    shell.write("m.py", "from lib.k import K\ndef f(x): return K * x * float(open('d.txt').read())")
    shell.write("d.txt", "5")
    fingerprints = []
    for factor in (2, 30):
        shell.write("lib/k.py", f"K = {factor}")
        box = load(shell, python="m.py:f", files=["d.txt"])
        assert box.run({"x": 1.0})["y"] == 5 * factor
        fingerprints.append(box.fingerprint["the file lib/k.py"])
    assert fingerprints[0] != fingerprints[1]


def test_the_fingerprint_of_a_live_function_covers_what_it_reads_and_not_its_counters(shell):
    def make(factor, table, calls):
        def model(x):
            calls.append(x)
            table["last"] = table[x] = x
            return factor * table["k"][0] * x

        return model

    def fingerprint(function):
        return load(shell, python=function).fingerprint

    first = fingerprint(make(2, {"k": np.ones(1)}, []))
    assert first == fingerprint(make(2, {"k": np.ones(1)}, [1, 2]))
    assert first == fingerprint(make(2, {"k": np.ones(1), "last": 1.5, 1.5: 1.5}, []))
    assert first != fingerprint(make(3, {"k": np.ones(1)}, []))
    assert first != fingerprint(make(2, {"k": np.zeros(1)}, []))
    assert fingerprint(lambda x: 2 * x) != fingerprint(lambda x: 3 * x)
    assert len({str(fingerprint(functools.partial(lambda x, k: k * x, k=k))) for k in (1, 2)}) == 2


def test_the_fingerprint_of_an_object_covers_the_attributes_that_it_only_reads(shell):
    class Beam:
        def __init__(self, k):
            self.k, self.calls, self.log = k, 0, []

        def __call__(self, x):
            self.calls += 1
            self.log.append(x)
            return self.k * x

    used = Beam(2)
    used(1.0)
    first, second, third = (load(shell, python=beam).fingerprint for beam in (used, Beam(2), Beam(3)))
    assert first == second != third


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of"),
        ({"python": "m.py:f", "expression": "x"}, "got python and expression"),
        ({"comand": "ccx"}, 'Did you mean "command"'),
        ({"expression": "x", "timeout": 3}, "timeout: this kind of model does not use it"),
        ({"expression": "x + z"}, 'expression: "z" is not known'),
        ({"python": "m.py"}, "write the file and the function"),
        ({"python": "n.py:f"}, "does not exist"),
        ({"python": "m.py:ff"}, 'no function "ff". Did you mean "f"'),
        ({"python": "m.py:g"}, 'argument "z" is not an input'),
        ({"python": "m.py:h"}, 'no argument "x"'),
        ({"python": "bad.py:f"}, "bad.py, line 2 could not be imported"),
        ({"python": "m.py:f", "timeout": "2 hours later"}, "no duration"),
        ({"command": "ccx"}, "outputs: this key is required"),
        ({"command": "ccx > log", "outputs": ECHO}, "without a shell"),
        ({"command": "ccx 'a", "outputs": ECHO}, "cannot be split"),
        ({"command": "ccx", "outputs": ECHO, "templates": {"../a": "m.py"}}, "inside the run's folder"),
        ({"command": "ccx", "outputs": ECHO, "templates": {"m.py": "job.inp"}}, "The order is"),
        ({"command": "ccx", "outputs": ECHO, "files": ["."]}, "holds the study itself"),
        (
            {"command": "ccx", "outputs": {"y": {"file": "m.py", "column": 1}}, "files": ["m.py"]},
            "old result",
        ),
    ],
)
def test_refuses(shell, keys, message):
    shell.write("m.py", "def f(x): pass\ndef g(x, z): pass\ndef h(X=1): pass")
    shell.write("bad.py", "import math\nimport absent")
    with pytest.raises(StudyError, match=message):
        load(shell, **keys)


@pytest.mark.parametrize(
    ("text", "seconds"), [("2h", 7200), ("1h 30min", 5400), ("1-00:01:30", 86490), (0.5, 0.5), ("90", 90)]
)
def test_durations(text, seconds):
    assert Model(python="m.py:f", timeout=text).timeout == seconds
