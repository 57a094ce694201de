import math
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from benchmarks import problems
from benchmarks.harness import columns
from benchmarks.imprecise_problems import seven_loads
from tests.test_docs import blocks, pf_in, run_commands

ROOT = Path(__file__).parents[1]
FOOTING_PF = 2.025e-2  # by direct sampling; see docs/benchmarks.md
FRAME_MEDIANS = {"moderate": 0.251, "extensive": 0.394, "collapse": 0.504}  # see docs/benchmarks.md
STRIP_PF = 2.860e-2, 4.009e-2  # the 95 % interval of direct sampling; see docs/benchmarks.md
WIDE = ("--set", "analysis.batch=8")  # Fewer steps make a test quicker.

pytestmark = pytest.mark.usefixtures("in_process")


def test_the_truss_demo(shell, pictures):
    shell.is_in_process = False  # The first thing that a user tries is run exactly as they do.
    shell("init", "demo")
    result = shell.json("run", "demo/study.toml")
    assert result["status"] == "converged"
    assert result["pf"] == pytest.approx(1.517e-3, rel=0.05)
    assert result["runs"]["new"] <= 162
    runs = columns(uq.Study.load(shell.folder / "demo"))
    assert runs["u"] == pytest.approx(
        problems.truss(**{name: runs[name] for name in problems.TRUSS}), rel=1e-8
    )
    again = shell.json("run", "demo/study.toml")
    assert (again["runs"]["new"], again["pf"]) == (0, result["pf"])
    assert pictures("demo") == [
        "What drives the failure",
        "Convergence",
        "Runs around the limit state",
        "Where the runs lie",
        "Validation",
        "The workers",
    ]


def test_four_branch_from_python(shell, pictures):
    shell("init", ".", "--example", "four-branch")
    printed = subprocess.run(
        [sys.executable, "run.py"], cwd=shell.folder, capture_output=True, text=True, check=True
    ).stdout
    assert float(re.search(r"Pf = (\S+)", printed)[1]) == pytest.approx(4.457e-3, rel=0.05)
    assert int(re.search(r"(\d+) new", printed)[1]) <= 98
    assert "Where the runs lie" in pictures(".", {"store": "from-python.zarr"})


def test_the_oscillator_with_both_kinds_of_p_box(shell, pictures):
    shell("init", ".", "--example", "oscillator")
    assert "[-1.7451, -1.3451]" in shell("check", "study.toml").stdout
    parametric, free = (shell.json("run", name) for name in ("study.toml", "free.toml"))
    assert parametric["pf_bounds"] == pytest.approx([2.432e-3, 9.066e-3], rel=0.05)
    assert parametric["parameters"]["lower"]["F1"]["mean"] == pytest.approx(0, abs=0.04)
    assert free["pf_bounds"] == pytest.approx([7.072e-4, 1.634e-2], rel=0.05)
    assert free["runs"]["reused"] > free["runs"]["new"]
    assert "The input F1" in pictures("free.toml")


def test_the_seven_load_truss(shell, pictures):
    shell("init", ".", "--example", "seven-loads")
    result = shell.json("run", "study.toml")
    assert result["pf_bounds"] == pytest.approx([2.516e-4, 7.607e-2], rel=0.05)
    assert result["runs"]["new"] <= 50
    runs = columns(uq.Study.load(shell.folder))
    assert runs["u"] == pytest.approx(seven_loads(*(runs[f"P{i}"] for i in range(1, 8))), rel=1e-5)
    assert "Convergence" in pictures()


def test_an_input_from_measurements(shell, pictures):
    shell("init", ".", "--example", "measured")
    line = shell("fit", "tests.csv", "--confidence", "0.9").stdout.splitlines()[-1]
    pasted = tomllib.loads(line)["strength"]
    result = shell.json("run", "study.toml")
    assert result["parameters"]["upper"]["strength"] == pytest.approx(
        {"log_mean": pasted["log_mean"][0], "log_std": pasted["log_std"][1]}, rel=1e-3
    )
    strength = stats.lognorm(pasted["log_std"][1], scale=math.exp(pasted["log_mean"][0]))
    stress = stats.gumbel_r(22 - np.euler_gamma * 2.2 * 6**0.5 / math.pi, 2.2 * 6**0.5 / math.pi)
    assert result["pf_bounds"][1] == pytest.approx(strength.expect(stress.sf), rel=0.05)
    assert "The input strength" in pictures()


def test_the_footing(shell, pictures):
    shell("init", ".", "--example", "footing")
    result = shell.json("run", "study.toml", "--set", "analysis.tolerance=0.15")
    assert len(uq.Study.load(shell.folder).inputs.fields["E"].terms) >= 30
    assert result["pf"] == pytest.approx(FOOTING_PF, rel=0.15)
    assert result["runs"]["new"] <= 500
    assert "Validation" in pictures()


def test_the_stand_in_for_the_challenge(shell, pictures):
    shell("init", ".", "--example", "challenge")
    fewer = [f"--set=inputs.{name}={value}" for name, value in {"p5": 0.0, "p7": 0.9, "p8": 0.0}.items()]
    pinched = shell.json("run", "study.toml", *fewer)
    # The mean of w is 2 E[p1] + 0.1 p2 + 0.1 E[p4] + 0.25 p6 - 2.
    assert pinched["mean_bounds"] == pytest.approx([-1.1, 0.3], abs=0.01)
    assert pinched["value_of_information"]["p1.mean"] == pytest.approx(0.6 / 1.4, abs=0.01)
    low, high = shell.json("run", "calibrate.toml", *fewer)["parameters"]["p1"]["mean"]
    assert 0.52 < low < 0.68 < high
    changes = {"inputs.p5": 0.0, "inputs.p7": 0.9, "inputs.p8": 0.0}
    assert pictures("study.toml", changes)[0] == "Value of information"
    assert pictures("calibrate.toml", changes)[0] == "What the observations leave"


def test_the_crack(shell, pictures):
    shell("init", ".", "--example", "crack")
    plan = shell.json("run", "study.toml", "--set", "analysis.size=8192", "--set", "analysis.quality=2")
    study = uq.Study.load(shell.folder)
    a0, C, stress = study.inputs.from_normal(np.random.default_rng(0).standard_normal((2_000_000, 3))).T
    rate, found = C * (1.12 * stress * math.sqrt(math.pi)) ** 3 * 1e6 / 2, np.zeros(len(a0), dtype=bool)
    for year in plan["schedule"]:  # here each inspection is really drawn
        depth = np.maximum(a0**-0.5 - rate * year, 0.01) ** -2
        found |= (depth < 15) & (
            np.random.default_rng(int(year)).random(len(a0)) < 0.99 * -np.expm1(0.2 - depth)
        )
    assert plan["pf"] == pytest.approx(np.mean((a0**-0.5 - rate * 50 <= 15**-0.5) & ~found), rel=0.35)
    assert plan["pf_ci"][1] <= 1e-3
    assert plan["repair_probability"] == pytest.approx(found.mean(), abs=0.01)
    assert pictures()[0] == "Failure over time"


def beam_theory(E, alpha, h, F, dT, L):
    return 4 * F * L**3 / (E * h**4) + alpha * dT * L**2 / (2 * h)


@pytest.mark.needs("ccx")
def test_calculix_agrees_with_beam_theory_for_a_precise_and_an_imprecise_load(shell, pictures):
    results = []
    for name in ("calculix", "calculix-imprecise"):
        shell("init", name, "--example", name)
        results.append(shell.json("run", name, "--set", "store=../runs.zarr"))
    study = uq.Study.load(shell.folder / "calculix", {"store": "../runs.zarr"})
    runs = columns(study)
    assert set(runs["status"]) == {"ok"}
    theory = beam_theory(**{name: runs[name] for name in study.inputs.names})
    # Some probes lie far beyond the inputs' usual range, where the solid differs more from the beam.
    u = study.inputs.to_normal(np.column_stack([runs[name] for name in study.inputs.names]))
    errors, is_usual = np.abs(-runs["uz"] / theory - 1), np.linalg.norm(u, axis=1) < 5
    assert errors[is_usual].max() < 0.01
    assert errors.max() < 0.02

    # The built-in end makes the solid a little stiffer than the beam, and Pf is 10 times as sensitive.
    sample = study.inputs.columns(
        study.inputs.from_normal(np.random.default_rng(0).standard_normal((200_000, 5)))
    )
    unloaded, loaded = (beam_theory(**{**sample, "F": load}) for load in (0, 1))
    failing_load = (12 / np.median(-runs["uz"] / theory) - unloaded) / (loaded - unloaded)

    def pf(mean, std):
        scale = std * math.sqrt(6) / math.pi
        return stats.gumbel_r.sf(failing_load, mean - np.euler_gamma * scale, scale).mean()

    assert results[0]["pf"] == pytest.approx(pf(1500, 250), rel=0.05)
    assert results[1]["pf_bounds"] == pytest.approx([pf(1400, 220), pf(1600, 280)], rel=0.05)
    for name in ("calculix", "calculix-imprecise"):
        assert "The workers" in pictures(name, {"store": "../runs.zarr"})


@pytest.mark.needs("ccx")
def test_the_plastic_strip_of_the_tutorial_agrees_with_direct_sampling(shell, pictures):
    printed = run_commands(shell, tutorial := "docs/tutorials/calculix.md", slice(4))
    assert pf_in(printed[2]) == pytest.approx(0.033, rel=0.1)
    result = shell.json("run", "strip")  # the stored result
    assert (result["status"], result["warnings"]) == ("converged", [])
    assert STRIP_PF[0] < result["pf"] < STRIP_PF[1]
    runs = columns(uq.Study.load(shell.folder / "strip"))
    yielded = runs["plastic"] > 0  # there, the greatest stress lies on the hardening curve
    assert runs["mises"][yielded] == pytest.approx((runs["fy"] + 12e3 * runs["plastic"])[yielded], rel=1e-4)
    assert yielded.sum() > 10
    (of_another_output,) = run_commands(shell, tutorial, slice(4, None))
    assert 0 < pf_in(of_another_output) < 1
    assert "Convergence" in pictures("strip")


@pytest.mark.needs("ccx")
def test_the_bursting_pipe_agrees_with_its_limit_pressure(shell, pictures):
    assert (ROOT / "examples/collapse/study.toml").read_text().count(
        blocks("docs/how-to/collapse.md", "toml")[0]
    ) == 1
    shell("init", ".", "--example", "collapse")
    # With several workers, the runs would depend on timing.
    result = shell.json("run", "study.toml", "--set=cluster.kind=inline")
    study = uq.Study.load(shell.folder)

    def limit_pressure(fy, r, t, **_):
        return 2 / math.sqrt(3) * fy * np.log1p(t / r)

    sample = study.inputs.columns(
        study.inputs.from_normal(np.random.default_rng(0).standard_normal((10**6, 5)))
    )
    scale = 10 * math.sqrt(6) / math.pi
    truth = stats.gumbel_r.sf(limit_pressure(**sample), 100 - np.euler_gamma * scale, scale).mean()
    assert (result["status"], result["warnings"]) == ("converged", [])
    assert result["pf"] == pytest.approx(truth, rel=0.08)
    assert result["runs"]["new"] <= 120
    runs = columns(study)
    ratios = runs["p"] / limit_pressure(**runs)
    assert ratios[np.isfinite(runs["u"])].max() < 1.003
    assert ratios[np.isnan(runs["u"])].min() > 0.997
    assert "Where the runs lie" in pictures()


@pytest.mark.needs("ccx")
def test_calculix_reads_a_long_number_near_1e_5_and_its_silent_errors_fail(shell):
    shell("init", ".", "--example", "calculix")
    alpha = 1.234567890123456e-05
    assert len(repr(alpha)) > 20
    points = {"E": [2e5, 2e5, -1], "alpha": [1e-5, alpha, 1e-5], "h": [50] * 3, "F": [0] * 3, "dT": [20] * 3}
    study = uq.Study.load(
        shell.folder, {"analysis": {"type": "campaign", "points": points}, "cluster.kind": "inline"}
    )
    study.run()
    uz = study.runs().uz.values
    assert uz[1] / uz[0] == pytest.approx(alpha / 1e-5, rel=1e-6)
    assert math.isnan(uz[2])


@pytest.mark.needs("git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_an_example(tmp_path, source):
    """Into a new environment that borrows the dependencies, but not uqdist, from this one."""

    def call(*command, cwd=tmp_path):
        clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(list(map(str, command)), cwd=cwd, env=clean, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    clone = tmp_path / "clone"
    for name in ("uqdist", "examples"):
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", clone)
        (wanted,) = tmp_path.glob("dist/*.whl")
    else:
        for command in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "test"],
        ):
            call("git", *command, cwd=clone)
        wanted = f"git+{clone.as_uri()}"
    call(sys.executable, "-m", "venv", "--without-pip", "new")
    next(tmp_path.glob("new/lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    python = tmp_path / "new/bin/python"
    call(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        wanted,
    )
    shutil.rmtree(clone)
    assert call(python, "-c", "import uqdist; print(uqdist.__file__)").startswith(str(tmp_path / "new"))
    call("new/bin/uqdist", "init", "study", "--example", "four-branch" if source == "git" else "seven-loads")
    assert "Status: converged" in call(
        "new/bin/uqdist", "run", "study/study.toml", "--set", "analysis.tolerance=0.3", *WIDE
    )
    assert "study.html" in call("new/bin/uqdist", "report", "study")


def test_the_fragility_of_a_frame_in_opensees(shell, pictures):
    shell.is_in_process = False  # OpenSees must not stay loaded in the process of the other tests.
    shell("init", "frame", "--example", "fragility")
    result = shell.json("run", "frame")
    assert (result["status"], result["warnings"]) == ("converged", [])
    assert 0 < result["runs"]["failed"] < result["runs"]["new"] <= 400
    for state, median in FRAME_MEDIANS.items():
        assert result["curves"][state]["median"] == pytest.approx(median, rel=0.1)
    assert pictures("frame")[0] == "Fragility curves"


@pytest.mark.system
def test_the_design_of_a_column(shell, pictures):
    shell("init", ".", "--example", "column")
    assert shell.json("run", "study.toml", *WIDE)["argument"] == {"b": 240, "h": 240}
    assert pictures()[0] == "The constraints"


@pytest.mark.system
def test_the_sweep_of_a_plate_and_its_partial_factors(shell, pictures):
    shell("init", ".", "--example", "plate")
    spread = math.sqrt(math.log1p(0.2**2) + math.log1p(0.07**2))
    for each in shell.json("run", "study.toml", *WIDE)["curves"]["yielding"]["curve"]:
        median = 0.75 * 0.15 * 500**2 / (each["at"] ** 2 * 280) * math.sqrt((1 + 0.07**2) / (1 + 0.2**2))
        assert each["beta"] == pytest.approx(-math.log(median) / spread, abs=0.02)
    assert "Partial safety factors: fy" in shell("run", "factors.toml", *WIDE).stdout
    assert [pictures(each)[0] for each in ("study.toml", "factors.toml")] == [
        "Pf against t",
        "What drives the failure",
    ]


@pytest.mark.system
def test_the_updating_of_a_frame(shell, pictures):
    shell("init", ".", "--example", "frame")
    assert len(shell.json("run", "study.toml", *WIDE)["modes"]) == 2
    result = shell.json("run", "failure.toml", *WIDE)
    assert [result["prior"]["pf"], result["pf"]] == pytest.approx([7.570e-4, 3.560e-3], rel=0.05)
    assert "x1: before and after" in pictures("study.toml")
    assert pictures("failure.toml")[0] == "What the observations change"


@pytest.mark.system
def test_the_damaged_truss(shell, pictures):
    shell("init", ".", "--example", "damaged-truss")
    result = shell.json("run", "study.toml")
    assert result["pf"] == pytest.approx(2.726e-3, rel=0.06)
    shares = {each["state"]["state"]: each["share"] for each in result["design_points"]}
    assert shares == pytest.approx({"intact": 0.54, "corroded": 0.255, "cracked": 0.205}, abs=0.04)
    assert pictures()[0] == "What drives the failure"
