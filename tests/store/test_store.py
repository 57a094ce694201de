import contextlib
import errno
import itertools
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from uqdist import RunError
from uqdist.store import layout, paths, table
from uqdist.store.index import PointIndex, first_occurrence
from uqdist.store.lock import Lock
from uqdist.store.records import Finished, Identity, Status
from uqdist.store.store import Store


@contextlib.contextmanager
def writing(path):
    lock = Lock(path)
    with lock.held():
        if not paths.exists(path):
            layout.create(path, Identity(["a", "b"], {}, {}))
        with contextlib.closing(Store(path, lock)) as store:
            yield store


def finish(store, rows, **outputs):
    rows = np.array(rows)
    store.record([Finished(rows, outputs or {"y": store.points(rows).sum(axis=1)}, 0.0, 1.0, worker="w")])


def everything(path):
    with contextlib.closing(Store(path)) as store:
        return store.runs(np.arange(len(store))), store.column("status")


@pytest.fixture
def without_syncing(monkeypatch):
    """For tests with hundreds of commits. Only a loss of power could show a missing sync."""
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.zarr"


@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_opens_it(path, consolidated):
    with writing(path) as store:
        store.add(np.array([[1.0, 2], [3, 4], [5, 6]]), "q")
        finish(store, [0], y=np.array([0.0]), history=np.array([[1.0, 2.0]]))
        store.record([Finished(np.array([1]), {}, 0.0, 1.0, {1: ("it crashed", "Größe")})])
    runs = xarray.open_zarr(path, chunks=None, consolidated=consolidated)
    assert runs.inputs.sel(input="b").values.tolist() == [2, 4, 6]
    assert runs.status.values.tolist() == [Status.OK, Status.FAILED, Status.PENDING]
    assert np.array_equal(runs.output_y, [0, np.nan, np.nan], equal_nan=True)
    assert runs.output_history.shape == (3, 2)
    assert (runs.reason.values[1], runs.log.values[1]) == ("it crashed", "Größe")


steps = st.lists(
    st.tuples(
        st.lists(st.integers(0, 12), min_size=1, max_size=6), st.sampled_from(["ok", "failed", "pending"])
    ),
    max_size=5,
)


@pytest.mark.usefixtures("without_syncing")
@settings(max_examples=15)
@given(steps)
def test_any_history_reads_back_as_a_dictionary_would(history):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "_CHUNK_ROWS", 4)
        path, expected = Path(folder, "runs.zarr"), {}
        for numbers, ending in [([0], "pending"), *history]:
            with writing(path) as store:
                rows = np.unique(store.add(np.array([[n, 0.5] for n in numbers]), "q"))
                if ending == "ok":
                    finish(store, rows)
                elif ending == "failed":
                    store.record([Finished(rows, {}, 0.0, 1.0, dict.fromkeys(rows.tolist(), ("no", "")))])
            expected |= {n: expected.get(n, ending) if ending == "pending" else ending for n in numbers}
        runs, status = everything(path)
        assert list(
            zip(runs.points[:, 0], (Status(each).name.lower() for each in status), strict=True)
        ) == list(expected.items())
        assert (runs.outputs.get("y", status)[runs.ok] == runs.points[runs.ok, 0] + 0.5).all()


@pytest.mark.usefixtures("without_syncing")
def test_a_commit_cut_short_at_any_file_leaves_a_whole_store(path, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_ROWS", 2)
    replace = Path.replace
    for allowed in itertools.count():
        attempt = path.with_name(f"{allowed}.zarr")
        with writing(attempt) as store, monkeypatch.context() as patch:
            finish(store, store.add(np.array([[1.0, 1.0]]), "q"))
            calls = itertools.count()

            def until_full(self, target, calls=calls, allowed=allowed):
                if next(calls) >= allowed:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return replace(self, target)

            patch.setattr(Path, "replace", until_full)
            try:
                rows = store.add(np.array([[2.0, 2.0], [3.0, 3.0]]), "q")
                finish(store, rows, y=np.array([4.0, 6.0]), z=np.array([7.0, 8.0]))
            except RunError as error:
                assert "No space left" in str(error)  # noqa: PT017
            else:
                break
        runs, status = everything(attempt)
        assert len(runs) in (1, 3)
        assert status[0] == Status.OK
        assert (runs.outputs["y"] == runs.points.sum(axis=1))[runs.ok].all()
        assert not runs.ok[1:].any() or runs.outputs["z"][1] == 7 or runs.outputs["z"][2] == 8
        assert xarray.open_zarr(attempt, chunks=None).load().sizes["run"] == len(runs)
        with writing(attempt):
            assert xarray.open_zarr(attempt, chunks=None, consolidated=False).sizes["run"] == len(runs)
    assert allowed > 20


def test_vectors_may_differ_in_length(path):
    with writing(path) as store:
        store.add(np.arange(6.0).reshape(3, 2), "q")
        for row, value in enumerate([[1.0], [[2.0, 3.0]], [[4.0, 5.0, 6.0]]]):
            finish(store, [row], u=np.array(value))
    assert np.nan_to_num(everything(path)[0].outputs["u"]).tolist() == [[1, 0, 0], [2, 3, 0], [4, 5, 6]]


@pytest.mark.parametrize("chunk", ["inputs/c/0/0", "output_y/c/0", "status/c/0"])
@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:-1] + b"?")]
)
def test_a_lost_or_damaged_chunk_is_never_read_as_data(path, chunk, damage):
    with writing(path) as store:
        finish(store, store.add(np.ones((1, 2)), "q"))
    damage(path / chunk)
    with pytest.raises(RunError, match="is damaged"):
        everything(path)


def test_a_later_format_is_refused(path):
    with writing(path):
        root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["uqdist"]["format"] += 1
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(RunError, match="upgrade uqdist"):
        everything(path)


def test_the_order_of_the_inputs_does_not_matter(path):
    with writing(path) as store:
        store.add(np.array([[1.0, 2.0]]), "q")
        store.order_inputs(["b", "a"])
        assert store.add(np.array([[1.0, 2.0], [2.0, 1.0]]), "q").tolist() == [1, 0]


@given(
    st.lists(
        st.tuples(*[st.sampled_from([0.0, -0.0, 1.0, -1.0, 2.0, 1e-300, 3e11, 1 + 1e-10])] * 3), min_size=1
    )
)
def test_points_are_found_despite_their_last_bits_and_only_then(points):
    stored = np.array(points)
    firsts = [points.index(point) for point in points]
    assert first_occurrence(stored).tolist() == firsts
    assert PointIndex().find(stored * (1 + 5e-14), stored).tolist() == firsts
    assert (PointIndex().find(stored * (1 + 1e-11) + 1e-305, stored) == -1).all()
