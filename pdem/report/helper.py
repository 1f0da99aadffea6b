"""A second process that imports matplotlib while the analysis runs, and then shares the drawing.

It only returns images: the command writes the files, and draws whatever does not come back. This
module imports no numerics, so that both processes can import theirs at the same time.
"""

import gc
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from subprocess import DEVNULL, PIPE
from typing import IO, TYPE_CHECKING, Any

from pdem.running.child import Child

if TYPE_CHECKING:
    from pdem.report.figures import Drawing
    from pdem.results.result import Result

_SERVE = (
    "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:];"
    "from pdem.report.helper import serve; serve()"
)
_MOST_BYTES = 2**26
"""A larger result is not worth its copies."""
_PATIENCE_SECONDS = 1.0


class Helper:
    """The command's side. The helper draws from the first figure on, and the command from the last.

    Its process ends with ``end``, or with this one.
    """

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", _SERVE, *sys.path]
        # Otherwise the idle threads of its BLAS would spin on the command's cores.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        self._child = Child(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment)
        self._listener: threading.Thread | None = None
        self._news = threading.Condition()
        self._begun: str | None = None
        self._drawn: dict[str, Drawing | None] = {}

    @classmethod
    def start(cls) -> "Helper | None":
        """None on a single core, or if no process can be started."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with suppress(OSError):
            return cls() if (cores or 1) > 1 else None
        return None

    def begin(self, result: "Result", image_format: str = "png") -> None:
        """Set it drawing. Call this before importing matplotlib."""
        if "matplotlib" in sys.modules:
            return  # The user's model may have set a style or fonts, which the helper lacks.
        # Like a stored result, it goes without the user's own distributions.
        order, arrays = (replace(result, space=None), image_format), list[pickle.PickleBuffer]()
        with suppress(Exception):
            pickle.dumps(order, protocol=5, buffer_callback=arrays.append)
            if sum(array.raw().nbytes for array in arrays) <= _MOST_BYTES:
                content = pickle.dumps(order, protocol=5)
                listener = threading.Thread(target=self._listen, args=[content], daemon=True)
                listener.start()
                self._listener = listener

    def share(
        self, names: Sequence[str], draw: Callable[[str], "Drawing"]
    ) -> Iterator[tuple[str, "Drawing"]]:
        """Each figure as soon as it is there, from the helper or else from ``draw``."""
        left = list(names)
        while left:
            with self._news:
                if left == [self._begun]:
                    self._news.wait_for(lambda: left != [self._begun], _PATIENCE_SECONDS)
                name = next((name for name in left if self._drawn.get(name)), left[-1])
                drawing = self._drawn.pop(name, None)
            left.remove(name)
            yield name, drawing or draw(name)
        self._child.kill()

    def end(self) -> None:
        self._child.end()
        if self._listener:
            self._listener.join(_PATIENCE_SECONDS)
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with suppress(OSError):
                pipe.close()

    def _listen(self, order: bytes) -> None:
        """Hear which figure the helper begins, and then its drawing, until it ends."""
        orders, answers = self._child.stdin, self._child.stdout
        assert orders and answers
        with suppress(Exception):
            orders.write(order)
            orders.flush()
            while True:
                self._hear(*pickle.load(answers))
        self._hear({}, None)

    def _hear(self, drawn: dict[str, "Drawing | None"], begun: str | None) -> None:
        with self._news:
            self._drawn |= drawn
            self._begun = begun
            self._news.notify()


def serve() -> None:
    """The helper's side."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    from pdem.report.damage import DamageReport
    from pdem.report.figures import draw, figures_of
    from pdem.report.style import file_axes, image_of

    image_of(file_axes(), "png")  # Loads the fonts and the encoder while there is time.
    gc.freeze()
    gc.enable()
    result, image_format = pickle.load(sys.stdin.buffer)
    drawn: dict[str, Drawing | None] = {}
    for name, figure in figures_of(result, DamageReport(result)).items():
        if figure:
            _send(answers, drawn, name)
            drawing = draw(figure, result, image_format)
            # The command tries a failed one itself, and reports its own error.
            failed = any(isinstance(image, Exception) for image in drawing.images.values())
            drawn = {name: None if failed else drawing}
    _send(answers, drawn, None)


def _send(pipe: IO[bytes], *message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
