"""Which faults are passing, and what a study does about them."""

import errno
import itertools
import math
import subprocess

import pytest

import uqdist as uq
from uqdist import faults
from uqdist.faults import Retrying, SiteFault, StoreInUse, is_passing

PASSING = [
    "sbatch: error: Batch job submission failed: Unable to contact slurm controller (connect failure)",
    "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation",
    "sbatch: error: AssocMaxSubmitJobLimit",
    "sbatch: error: Batch job submission failed: Required partition not available (inactive or drain)",
    "Unable to run job: job rejected: Only 5 jobs are allowed per user (current job count: 5).",
    "error: commlib error: got select error (Connection refused)",
    "qsub: would exceed queue generic's per-user limit of jobs in 'Q' state",
    "qsub: cannot connect to server head (errno=111)",
    "LSF is down. Please wait ...",
    "User <me>: Pending job threshold reached. Retrying in 60 seconds...",
]
FINAL = [
    "sbatch: error: invalid partition specified: timeout",
    "sbatch: error: Batch job submission failed: Invalid account or account/partition combination specified",
    "sbatch: error: QOSMaxWallDurationPerJobLimit\nsbatch: error: Batch job submission failed: Job violates "
    "accounting/QOS policy (job submit limit, user's size and/or time limits)",
    "sbatch: unrecognized option '--memory=2G'",
    'Unable to run job: Job was rejected because job requests unknown queue "absent".',
    "qsub: Unknown queue",
    "absent: No such queue. Job not submitted.",
]


@pytest.mark.parametrize("answer", PASSING + FINAL)
def test_answers_of_batch_systems(answer):
    assert is_passing(SiteFault(answer)) == (answer in PASSING)
    assert is_passing(SiteFault(answer, worked_before=True))


def test_other_faults():
    assert [is_passing(SiteFault("", status=each)) for each in (403, 422, 429, 503)] == [
        False,
        False,
        True,
        True,
    ]
    assert [is_passing(OSError(each, "")) for each in (errno.EACCES, errno.EDQUOT)] == [False, True]
    assert not any(map(is_passing, (uq.StudyError("timed out"), uq.RunError("timed out"), StoreInUse())))
    assert is_passing(StoreInUse(), submitted=True)


@pytest.fixture
def pauses(monkeypatch):
    """Time passes only by sleeping."""

    class Clock(list):
        sleep = list.append

        def monotonic(self):
            return sum(self)

    monkeypatch.setattr(faults, "time", clock := Clock())
    return clock


def outage():
    raise SiteFault("no answer.", refused=False)


def test_the_pauses_grow_until_the_limit_is_reached(pauses):
    shown = []
    with pytest.raises(uq.RunError, match="tried again for 86400 s") as raised:
        Retrying(86400, shown.append).call(outage)
    assert not is_passing(raised.value)
    assert (pauses[0], max(pauses), set(shown)) == (1, 300, {"no answer."})
    assert all(earlier <= later for earlier, later in itertools.pairwise(pauses[:-1]))


def test_a_final_fault_is_not_tried_again(pauses):
    with pytest.raises(uq.StudyError):
        Retrying(math.inf).call(lambda: uq.Cluster(workers=0))
    assert not pauses


QUOTA = (
    "echo >> ../../calls; if [ {{ x }} = 2.0 ] && rm ../../full; then echo 'write: Disk quota exceeded'; "
    "exit 1; fi"
)


def solver_study(folder, **cluster):
    (folder / "full").touch()
    model = {"command": ["sh", "-c", f"{QUOTA}; echo y {{{{ x }}}}"], "outputs": {"y": {"regex": r"y (\S+)"}}}
    analysis = uq.Campaign(points={"x": [1, 2, 3]})
    return uq.Study(inputs={"x": 0.5}, model=model, analysis=analysis, cluster=cluster, folder=folder)


def test_a_full_quota_is_not_the_models_fault(tmp_path):
    study = solver_study(tmp_path, kind="inline")
    with pytest.raises(uq.RunError, match="Disk quota exceeded"):
        study.run()
    assert study.status()["runs"] == {"finished": 1, "failed": 0, "pending": 2}
    assert study.run().mean == {"y": 2}


def test_a_function_whose_program_meets_a_full_quota(tmp_path):
    def model(x):
        raise subprocess.SubprocessError("cp: error writing 'a.odb': Disk quota exceeded")

    keys = {"analysis": uq.Campaign(points={"x": [1]}), "cluster": {"kind": "inline"}, "folder": tmp_path}
    with pytest.raises(uq.RunError, match="cannot write"):
        uq.Study(inputs={"x": 0.5}, model=model, **keys).run()


@pytest.mark.system
def test_with_retry_for_a_study_waits_out_a_full_quota_and_shows_it(tmp_path, capsys):
    study = solver_study(tmp_path, workers=1, retry_for="1h")
    result = study.run(progress=True)
    assert (result.mean, result.runs) == ({"y": 2}, {"new": 3, "reused": 0, "failed": 0})
    assert len((tmp_path / "calls").read_text()) == 4
    assert "Passing fault" in capsys.readouterr().err
    assert "Disk quota exceeded" in study.status()["last_fault"]["reason"]
