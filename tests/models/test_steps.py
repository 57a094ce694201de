"""Several programs in one folder, derived inputs, and outputs computed from other outputs."""

import math

import pytest
from scipy import stats

import uqdist as uq
from benchmarks.harness import columns
from uqdist.models.outputs import NoResult

ECHO = {"y": {"regex": r"y (\S+)"}}


def run_once(shell, **keys):
    return uq.Model(**{"outputs": ECHO, **keys}).load(shell.folder, ["x"]).run({"x": 1.5})


def study(shell, inputs, model, analysis):
    return uq.Study(
        inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=shell.folder
    )


def test_steps_share_a_folder_and_bring_their_scripts(shell):
    shell.write("mesh.sh", "echo $1 > mesh; printf '#!/bin/sh\\necho y $(cat mesh)0' > built; chmod +x built")
    shell.write("post.py", "print('z', 2 * float(open('stdout.txt').read().split()[1]))")
    steps = ["sh mesh.sh {{ x }}", "./built", ["sh", "-c", "{{ python }} post.py > z.txt"]]
    outputs = {
        **ECHO,
        "z": {"file": "z.txt", "column": 2},
        "w": {"expression": "v + x"},
        "v": {"expression": "z / y"},
    }
    assert run_once(shell, steps=steps, outputs=outputs) == {"y": 1.5, "z": 3, "w": 3.5, "v": 2}


@pytest.mark.parametrize(
    ("second", "keys", "message"),
    [
        ("false", {}, r"step 2 \(false\) exited with status 1"),
        ("echo ERROR: no mesh", {"error": "ERROR"}, r"step 2 \(echo .*\) reported: ERROR: no mesh"),
        ("sleep 100", {"timeout": 1}, r"timed out after 1 s in step 2 \(sleep 100\)"),
        ("./never-built", {}, "could not be started.* in step 2"),
    ],
)
def test_a_run_without_a_result_names_its_step(shell, second, keys, message):
    with pytest.raises(NoResult, match=message):
        run_once(shell, steps=["true {{ x }}", second, "echo y 1"], **keys)


def test_a_command_of_two_lines_is_refused_and_one_that_goes_on_is_not(shell):
    with pytest.raises(uq.StudyError, match=r'starts with "echo".*steps = '):
        run_once(shell, command="echo y {{ x }}\necho y 999\n")
    assert run_once(shell, command="echo y\n  {{ x }}\n  -v")["y"] == 1.5
    assert run_once(shell, command="env \\\n  echo y {{ x }}")["y"] == 1.5


def test_a_dakota_driver_finds_the_contents_of_its_template_folder(shell):
    shell.write("templatedir/factor", "4")
    shell.write("templatedir/simulate", "#!/bin/sh\nawk -v k=$(cat factor) '$2 == \"x\" { print k * $1 }' $1")
    shell.write("templatedir/driver.sh", "#!/bin/sh\nsimulate $1 > $2")
    assert run_once(shell, dakota="driver.sh", copy_files="templatedir/*", outputs="f") == {"f": 6}
    with pytest.raises(uq.StudyError, match="copy_files"):
        uq.Model(dakota="driver.sh", link_files="templatedir/*")


def test_check_shows_the_line_of_each_output_and_the_result_keeps_the_warning(shell):
    shell.write("out.j2", "displacements\n  1  {{ x }}\n\nstresses\n  1  1  7.5\n")
    shell.write("study.toml", """
        inputs.x = { distribution = "normal", mean = 2, std = 1 }
        analysis = { type = "campaign", size = 3 }
        cluster.workers = 1
        [model]
        command = "cat out"
        templates.out = "out.j2"
        keep = "failed"
        outputs.u = { column = 2, after = "displacements" }
        outputs.s = { column = 3 }
    """)  # fmt: skip
    printed = shell("check", "study.toml").stdout
    assert "u = 2\n      from stdout.txt, line 2: 1  2.0\n" in printed
    assert 'Warning: Output "s": stdout.txt has different tables' in printed
    for _ in range(2):
        (warning,) = shell.json("run", "study.toml")["warnings"]
        assert "In 3 runs" in warning


ROD = {
    "stress": {"expression": "F / A"},
    "A": {"expression": "pi * d**2 / 4"},
    "n": {"expression": "ceil(d / 4)"},
    "d": 10,
    "F": {"distribution": "normal", "mean": 1e4, "std": 1e3},
}


@pytest.mark.parametrize(
    "model",
    [
        {"expression": "stress * n"},
        lambda stress, n: stress * len(range(n)),
        {"command": "echo y {{ stress * range(n) | length }}", "outputs": ECHO},
    ],
)
def test_every_kind_of_model_gets_the_derived_inputs(shell, model):
    campaign = study(shell, ROD, model, uq.Campaign(points={"F": [100 * math.pi]}))
    result = campaign.run()
    assert (result.mean["y"], result.warnings) == (pytest.approx(12), [])
    assert "A" not in columns(campaign)


def test_a_derived_input_is_no_part_of_a_run_but_its_expression_is_part_of_the_model(shell):
    model, analysis = {"expression": "stress"}, uq.Reliability(failure="y > 160")
    assert study(shell, ROD, model, analysis).run().pf == pytest.approx(
        stats.norm.sf(4 * math.pi - 10), rel=0.03
    )
    with_limit = {**ROD, "limit": {"expression": "16 * d"}}
    again = study(shell, with_limit, model, uq.Reliability(failure="y > limit")).run()
    assert again.pf == pytest.approx(stats.norm.sf(4 * math.pi - 10), rel=0.03)
    assert again.runs["reused"] > again.runs["new"]
    with pytest.raises(uq.StudyError, match="the expression of A changed"):
        study(shell, {**ROD, "A": {"expression": "d**2"}}, model, analysis).run()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"expression": "stress"}, "depends on itself"),
        ({"expression": "dd"}, 'inputs.A.expression: "dd" is not known'),
        ({"expression": "d", "std": 1}, "no key beside"),
        ("pi * d", r"For a derived input, write \{ expression"),
    ],
)
def test_refuses(shell, entry, message):
    with pytest.raises(uq.StudyError, match=message):
        study(shell, {**ROD, "A": entry}, {"expression": "stress"}, uq.Campaign(size=1))


@pytest.mark.parametrize(
    "model",
    [
        {"expression": "lambda * yield"},
        lambda lambda_, yield_: lambda_ * yield_,
        {"command": "echo y {{ lambda * yield }}", "outputs": ECHO},
    ],
)
def test_inputs_may_have_the_names_that_python_reserves(shell, model):
    assert (
        study(shell, {"lambda": 2, "yield": 3.5}, model, uq.Campaign(points={"lambda": [2]})).run().mean["y"]
        == 7
    )


def test_the_way_to_keep_the_runs_when_an_input_is_added_works(shell):
    text = (
        'inputs.x = 1.0\nmodel.expression = "{}"\ncluster.kind = "inline"\n{}\nanalysis = {{ type = '
        '"campaign", points.x = [1, 2] }}'
    )
    shell.write("study.toml", text.format("3 * x", ""))
    shell("run", "study.toml")
    shell.write("study.toml", text.format("k * x", "inputs.k = 3.0"))
    assert "uqdist import STUDY runs.csv --new-model" in shell("run", "study.toml", status=2).stderr
    shell("export", "study.toml", "--to", "runs.csv")
    header, *rows = (shell.folder / "runs.csv").read_text().splitlines()
    shell.write("runs.csv", "\n".join([f"k,{header}", *(f"3,{row}" for row in rows)]))
    shell("import", "study.toml", "runs.csv", "--new-model")
    assert shell.json("run", "study.toml")["runs"] == {"new": 0, "reused": 2, "failed": 0}
