"""Users and models see the text of a category, and never its code."""

import csv
import sys

import numpy as np
import pytest

import uqdist as uq
from uqdist.inputs.distributions.discrete import code_of
from uqdist.study.check import check
from uqdist.study.importing import import_runs

TEXTS = ["Düzce, 1999", "-x", "mean", "None", "1,5"]
INPUTS = {"kind": {"values": TEXTS}, "n": {"values": [2, 3]}}


def study(folder, model, inputs=INPUTS, **analysis):
    analysis = {"type": "campaign", **(analysis or {"size": 100})}
    return uq.Study(inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=folder)


def repeated(kind, n):
    if kind == "mean":
        raise ValueError("no such record")
    return len(kind * n)


def as_expected(runs):
    done = runs.where(runs.status == "ok", drop=True)
    return done.y.values.tolist() == [
        len(k) * n for k, n in zip(done.kind.values, done.n.values, strict=True)
    ]


def test_a_function_gets_text_and_runs_survive_a_new_list(tmp_path):
    first = study(tmp_path, repeated)
    assert first.run().runs == {"new": 10, "reused": 0, "failed": 2}
    other = study(tmp_path, repeated, INPUTS | {"kind": {"values": ["new", *TEXTS[:0:-1]]}})
    assert other.run().runs == {"new": 2, "reused": 8, "failed": 2}
    assert set(other.runs().kind.values) == {"new", *TEXTS}
    assert as_expected(other.runs())
    check(other, (said := []).append, same_model=False, new_model=False)
    assert '"new" (0.2)' in "\n".join(said)
    assert "kind = mean" in other.report().read_text()


def test_a_vectorised_function_gets_arrays_of_text_and_of_integers(tmp_path):
    def model(kind, n):
        return np.char.str_len(np.char.multiply(kind, n))

    (made := study(tmp_path, uq.Model(python=model, vectorized=True))).run()
    assert made.status()["runs"]["finished"] == 10
    assert as_expected(made.runs())


def test_templates_commands_and_dakota_s_files_get_text(tmp_path):
    (tmp_path / "deck.j2").write_text("{{ kind }}|{{ n }}")
    script = "import sys; print(int(open('deck', encoding='utf-8').read() == sys.argv[1] + '|2'))"
    model = {
        "command": [sys.executable, "-c", script, "{{ kind }}"],
        "templates": {"deck": "deck.j2"},
        "outputs": {"same": {"regex": r"(\d)"}, "y": {"expression": "same * n"}},
    }
    points = {"kind": TEXTS[:1], "n": [2]}
    assert study(tmp_path, model, points=points).run().mean == {"same": 1, "y": 2}
    assert next(tmp_path.rglob("deck")).read_text(encoding="utf-8") == "Düzce, 1999|2"
    dakota = {"dakota": ["sh", "-c", 'grep -c -e "Düzce, 1999 kind" -e " 2 n" "$0" > "$1"']}
    assert study(tmp_path / "dakota", dakota, points=points).run().mean == {"y": 2}


def test_tables_hold_text(tmp_path):
    (made := study(tmp_path, repeated)).run()
    made.export(table := tmp_path / "runs.csv")
    assert f"{code_of('mean'):.0f}" not in table.read_text()
    (tmp_path / "other").mkdir()
    other = study(tmp_path / "other", repeated, points=table)
    assert import_runs(other, table).startswith("Imported 10 runs")
    assert other.run().runs["new"] == 0
    table.write_text("kind,n,y\nmeen,2,1\n")
    with pytest.raises(uq.StudyError, match=r'line 2, column "kind": .* Did you mean "mean"'):
        import_runs(other, table)


def test_ask_and_tell(tmp_path):
    external = study(tmp_path, {"external": True})
    points = external.ask()
    assert (set(points["kind"]), points["n"].dtype.kind) == (set(TEXTS), "i")
    rows = [(kind, n, len(kind) * n) for kind, n in zip(points["kind"], points["n"], strict=True)]
    with (tmp_path / "told.csv").open("w", encoding="utf-8") as file:
        csv.writer(file).writerows([("kind", "n", "y"), *rows[:3]])
    assert external.tell(tmp_path / "told.csv") == 3
    assert external.tell(points | {"y": [row[2] for row in rows]}) == 7
    assert external.run().status == "complete"
    assert as_expected(external.runs())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"expression": "kind * n"}, "model.expression: kind is text"),
        ({"umbridge": "http://server.invalid"}, "UM-Bridge passes only numbers"),
    ],
)
def test_models_that_take_only_numbers_refuse_text(tmp_path, model, message):
    with pytest.raises(uq.StudyError, match=message):
        study(tmp_path, model).run()


def test_a_seed_that_cannot_vary_is_reported(tmp_path):
    result = study(tmp_path, lambda kind, n, seed: seed).run()
    assert any("only one seed" in each for each in result.warnings)
