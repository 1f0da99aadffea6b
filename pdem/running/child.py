"""A child process that is ended together with everything it started."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from pdem.errors import ModelRunError

# Ctrl-C must reach the parent alone, or interrupted runs would look like failed ones.
_DETACHED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


class TimedOut(ModelRunError):
    """A run was killed at its time limit."""


class _Guardian:
    """This process's line to ``guardian.py``, started on first use."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def tell(self, number: int) -> None:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", Path(__file__).with_name("guardian.py")],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    **_DETACHED,
                )
            assert self._process.stdin
            self._process.stdin.write(b"%d\n" % number)

    def leave_to_parent(self) -> None:
        """After a fork: an inherited line would hide the parent's death from its guardian."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
        self._lock, self._process = threading.Lock(), None


_guardian = _Guardian()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_guardian.leave_to_parent)


class Child(subprocess.Popen[bytes]):
    def __init__(self, arguments: Sequence[str], **options: Any) -> None:
        super().__init__(arguments, **options, **_DETACHED)
        _guardian.tell(self.pid)

    def kill_tree(self) -> None:
        """Kill the process, its group, and descendants that have left the group."""
        tree = []
        if self.returncode is None:
            with suppress(psutil.Error):
                tree = psutil.Process(self.pid).children(recursive=True)
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self.pid, signal.SIGKILL)
        self.kill()
        for process in tree:
            with suppress(psutil.Error):
                process.kill()

    def end(self) -> None:
        self.kill_tree()
        self.wait()
        _guardian.tell(-self.pid)

    @contextmanager
    def time_limit(self, seconds: float | None) -> Iterator[None]:
        """Kill the tree and raise ``TimedOut`` if the block takes longer than ``seconds``."""
        if seconds is None:
            yield
            return
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self.kill_tree()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            if expired.is_set():
                raise TimedOut(f"timed out at the limit of {seconds:g} s (timeout)") from None

    def how_it_ended(self) -> str:
        code = self.wait()
        if code >= 0:
            return f"exit code {code}"
        return f"signal {-code}, {signal.strsignal(-code)}"


def check_timeout(seconds: float | None) -> None:
    if seconds is not None and not seconds > 0:
        raise ValueError(f"timeout is {seconds}; give a positive number of seconds, or omit it.")


def last_words(log: Path) -> str:
    """The end of a log as one printable line."""
    with log.open("rb") as stream:
        stream.seek(max(0, log.stat().st_size - 4096))
        lines = stream.read().decode(errors="replace").splitlines()
    said = " | ".join([line.strip() for line in lines if line.strip()][-3:])
    return "".join(letter if letter.isprintable() else " " for letter in said[-400:])
