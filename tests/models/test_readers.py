import pytest

from uqdist import StudyError
from uqdist.models.outputs import NoResult
from uqdist.models.readers.reader import Reader
from uqdist.models.readers.run_folder import RunFolder

TABLE = "Results of step 1 at 12:00\n  time  u\n  0.5  -3.0D+00\n\n  1.0  2.0\nDone in 3 s\n"


def read(tmp_path, content, encoding="utf-8", **keys):
    (tmp_path / "out").write_bytes(content.encode(encoding))
    return Reader(file="out", **keys).read(RunFolder(tmp_path), "u").value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("content", "keys", "value"),
    [
        ("tip 1\r\nµ tip 2.5D+01\r\n", {"regex": r"tip (\S+)$"}, 25),
        ("tip 1\ntip 2", {"regex": r"tip (\S+)", "take": "first"}, 1),
        (TABLE, {"column": 2}, 2),
        (TABLE, {"column": "U", "take": "absmax"}, 3),
        (TABLE, {"column": "u", "take": "all"}, [-3, 2]),
        ("# t,u\n1,2.5\n2, 3.5\n", {"column": "u"}, 3.5),
        ("t;u\n1;2,5\n", {"column": 2}, 2.5),
        ("1,0 2,5\n", {"column": 2}, 2.5),
        ('name,t,u\n"a, b","1,000",2\n', {"column": "u"}, 2),
        ("root 0.0\ntip 0.7\n", {"column": 2}, 0.7),
        ('{"nodes": [{"u": 1}, {"u": 2e-3}]}', {"json": "nodes[-1].u"}, 2e-3),
        ('{"u": [1, 5, 2]}', {"json": "u", "take": "max"}, 5),
    ],
)
def test_reads(tmp_path, content, keys, value, encoding):
    assert read(tmp_path, content, encoding, **keys) == value


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {"regex": r"tip (\S+)"}, 'out has no match for output "u"'),
        ("tip 1\ntip NaN", {"regex": r"tip (\S+)"}, '"NaN"'),
        ("tip ******", {"regex": r"tip (\S+)"}, "no finite number"),
        ("tip 1e999", {"regex": r"tip (\S+)"}, "no finite number"),
        ("tip 1.5D+03", {"regex": r"tip ([\d.]+)"}, 'takes only "1.5"'),
        ("1 2.0\n2 NaN\n", {"column": 2}, '"NaN"'),
        ("1 2.0\n2 *****\n", {"column": 2}, "no finite number"),
        ("t,u\n1,2\n2,error\n", {"column": "u"}, '"error"'),
        ("1 2.0\n2", {"column": 2}, "does not fit"),
        ("1 2.0\n2 3.0E", {"column": 2}, "no finite number"),
        ("1 NaN\n2 3\n", {"column": 2, "take": "max"}, '"NaN"'),
        (TABLE, {"column": "v"}, 'no column "v"'),
        ('{"u": NaN}', {"json": "u"}, "no finite number"),
        ('{"u": null}', {"json": "u"}, "no finite number"),
        ('{"v": 1}', {"json": "u"}, r'no "u" \(it has v\)'),
        ('{"u": 1', {"json": "u"}, "no valid JSON"),
        pytest.param("[" * 100_000, {"json": "u"}, "no valid JSON", id="deep"),
    ],
)
def test_a_bad_value_gives_no_result_and_never_an_earlier_one(tmp_path, content, keys, message):
    with pytest.raises(NoResult, match=message):
        read(tmp_path, content, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regex": "tip"}, "needs a group"),
        ({"regex": "("}, "no valid regular expression"),
        ({"column": 0}, "from 1"),
        ({"column": 1, "json": "u"}, "exactly one"),
        ({"column": 1, "file": "../x"}, "inside the run's folder"),
        ({"jsn": "u"}, 'Did you mean "json"'),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(StudyError, match=message):
        Reader(**keys)
