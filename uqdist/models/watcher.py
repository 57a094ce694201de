"""Runs one program, and leaves none of its descendants behind. Started by `process.WatchedProcess`.

Usage: watcher.py CONTROL[,DESCRIPTOR...] PROGRAM [ARGUMENT...]

CONTROL is a socket to the owner. When it closes, as it does even if the owner dies by SIGKILL, the
program's whole tree is ended. One line goes back: `exit CODE`, `error TEXT` or `interrupted`.
This runs once for every solver run, so it imports as little as it can.
"""

import os
import select
import signal
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36
# Seconds between SIGTERM and SIGKILL, in which a solver can return its licence. Chosen by judgement.
_GRACE = 1.0
_STOPS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    for entry in filter(str.isdigit, os.listdir("/proc")):  # noqa: PTH208
        try:
            with open(f"/proc/{entry}/stat", "rb") as stat:  # noqa: PTH123
                children.setdefault(int(stat.read().rpartition(b")")[2].split()[1]), []).append(int(entry))
        except (OSError, IndexError):
            continue
    found = [os.getpid()]
    for pid in found:
        found.extend(children.get(pid, ()))
    return found[1:]


def _has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _end_tree(program: int) -> None:
    deadline = time.monotonic() + _GRACE
    asked = False
    while _has_children():
        overdue = time.monotonic() > deadline
        if overdue or not asked:
            for pid in _descendants() if sys.platform == "linux" else [-program]:
                try:
                    os.kill(pid, signal.SIGKILL if overdue else signal.SIGTERM)
                except OSError:
                    continue
        if time.monotonic() > deadline + 30:  # stuck in the kernel, or another user's
            return
        asked = True
        time.sleep(0.01)


def _watch(program: int, control: int, signals: int) -> str:
    def told_to_stop(timeout: float | None) -> bool:
        ready = select.select([control, signals], [], [], timeout)[0]
        return control in ready or (bool(ready) and any(each in _STOPS for each in os.read(signals, 4096)))

    while not told_to_stop(None):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == program:
                code = os.waitstatus_to_exitcode(ended[1])
                # A batch system that ends the job may reach the program a moment before it reaches us.
                signalled = (-code if code < 0 else code - 128) in (*_STOPS, signal.SIGKILL)
                stopped = told_to_stop(0) or (signalled and told_to_stop(_GRACE))
                return "interrupted" if stopped else f"exit {code}"
    return "interrupted"


def main() -> None:
    inherited, *handed_on = map(int, sys.argv[1].split(","))
    control = os.dup(inherited)  # low enough for select, and not passed on
    os.close(inherited)
    if sys.platform == "linux":
        import ctypes

        # Orphaned processes become our children, so daemons and MPI ranks in their own sessions are ended
        # too.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signals, wake_up = os.pipe()
    os.set_blocking(wake_up, False)
    signal.set_wakeup_fd(wake_up)
    for number in (*_STOPS, signal.SIGCHLD):
        signal.signal(number, lambda *_: None)
    try:
        # The program gets its own process group, so that a script's `kill 0` is not read as a request to
        # stop.
        defaults = (signal.SIGPIPE, signal.SIGXFSZ)
        program = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ, setpgroup=0, setsigdef=defaults)
    except OSError as error:
        report = f"error {error.strerror}"
    else:
        for descriptor in handed_on:  # held here, it would hide the program's end from the owner
            os.close(descriptor)
        try:
            report = _watch(program, control, signals)
        finally:
            _end_tree(program)
    try:  # noqa: SIM105
        os.write(control, report.encode())
    except OSError:
        pass


if __name__ == "__main__":
    main()
