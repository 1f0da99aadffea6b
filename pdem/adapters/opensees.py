"""An OpenSeesPy script as a model."""

import os
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import KW_ONLY, dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pdem._types import Array
from pdem.adapters.python_file import UserFunction
from pdem.errors import ModelRunError
from pdem.protocols import Model
from pdem.running.child import check_timeout, last_words
from pdem.running.responses import SetupError
from pdem.running.workers import Workers


@dataclass(frozen=True)
class OpenSeesModel(Model):
    """The function ``function(p, times)`` in a Python file, which builds and runs a model.

    Every run starts from a wiped domain in a worker process, which is replaced after
    ``runs_per_worker`` runs. A run fails if ``ops.analyze`` fails and the function does not
    recover, unless ``check_convergence`` is false. ``timeout`` and ``files`` are as for
    ``PythonFunction``.
    """

    file: Path
    function: str = "model"
    _: KW_ONLY
    timeout: float | None = None
    files: tuple[Path, ...] = ()
    runs_per_worker: int = 100
    check_convergence: bool = True

    def __post_init__(self) -> None:
        check_timeout(self.timeout)
        if self.runs_per_worker < 1:
            raise ValueError(f"runs_per_worker is {self.runs_per_worker}; give 1 or more.")
        code = UserFunction(self.file, self.function, self.files)
        vars(self).update(_code=code, _workers=Workers(lifetime=self.runs_per_worker))

    def fingerprint(self) -> str:
        """A digest of the file, the modules beside it that it imports, and ``files``."""
        return vars(self)["_code"].sources.fingerprint(self.function, self.check_convergence)

    def __call__(self, *arguments: Any) -> Any:
        code, workers = vars(self)["_code"], vars(self)["_workers"]
        # A file keeps OpenSees' last words even when it ends the process.
        handle, name = tempfile.mkstemp(prefix="pdem-opensees-", suffix=".log")
        os.close(handle)
        log = Path(name)
        try:
            call = partial(_run, code, log, self.check_convergence, *arguments)
            return workers.call(call, timeout=self.timeout, prepare=partial(_prepare, code))
        except ModelRunError as error:
            said = last_words(log)
            reason = f"{error}; OpenSees said: {said}" if said else str(error)
            raise ModelRunError(reason) from error.__cause__
        finally:
            log.unlink(missing_ok=True)


class _Convergence:
    """Follows ``ops.analyze`` in a worker, since scripts often ignore what it returns."""

    def __init__(self, ops: Any) -> None:
        self.ops = ops
        self.reset()
        ops.analyze = partial(self._analyze, ops.analyze)
        for name in ("loadConst", "wipe"):
            setattr(ops, name, partial(self._end_stage, getattr(ops, name)))

    def reset(self) -> None:
        self._failed_at: float | None = None
        self._stuck = self._abandoned = False
        self._reached = 0.0

    def check(self, times: Array | None) -> None:
        """A script may retry a failed step, as long as it gets to the last of the times."""
        if self._failed_at is None:
            return
        short = times is not None and self._reached < times[-1] - 0.5 * np.diff(times[-2:]).sum()
        if self._stuck or self._abandoned or short:
            raise ModelRunError(f"did not converge at time {self._failed_at:g}")

    def _analyze(self, analyze: Callable[..., int], *arguments: Any) -> int:
        status = analyze(*arguments)
        self._reached = self.ops.getTime()
        self._stuck = status != 0
        if self._stuck and not self._abandoned:
            self._failed_at = self._reached
        return status

    def _end_stage(self, command: Callable[..., Any], *arguments: Any) -> Any:
        self._abandoned |= self._stuck
        return command(*arguments)


@cache
def _convergence() -> _Convergence:
    try:
        import openseespy.opensees as ops
    except (ImportError, RuntimeError) as error:
        raise SetupError(
            f"could not start: OpenSeesPy cannot be imported ({error}). Install it with "
            "pip install 'pdem-reliability[opensees]'; on Debian it needs libblas3 and liblapack3."
        ) from error
    return _Convergence(ops)


def _prepare(code: UserFunction) -> None:
    _convergence()
    code.prepare()


def _run(code: UserFunction, log: Path, check: bool, p: Any, *times: Array) -> Any:
    convergence = _convergence()
    untouched_times = times[0].copy() if times else None
    with log.open("w", buffering=1, encoding="utf-8") as stream, redirect_stderr(stream):
        convergence.ops.wipe()
        convergence.reset()
        try:
            return code.call_in_worker(p, *times)
        finally:
            if check:
                convergence.check(untouched_times)
