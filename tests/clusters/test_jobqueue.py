import subprocess
import sys

import pytest

SCRIPT = """
import signal
from concurrent.futures import ThreadPoolExecutor
import uqdist as uq

before = signal.getsignal(signal.SIGINT)
header = uq.Cluster(kind="slurm").header
assert {call}.startswith("#SBATCH")
assert signal.getsignal(signal.SIGINT) is before
"""


@pytest.mark.parametrize("call", ['header("a")', 'ThreadPoolExecutor().submit(header, "a").result()'])
def test_a_header_can_be_written_in_any_thread_and_leaves_ctrl_c_alone(call):
    script = SCRIPT.format(call=call)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
