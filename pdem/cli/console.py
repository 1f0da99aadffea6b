"""Terminal output: results on standard output, everything else on standard error."""

import json
import logging
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

# Markup is off so that brackets in users' names are printed as they are.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, compact: bool = False
) -> None:
    table = Table(*header, show_header=any(header))
    if compact:
        table.box, table.padding = None, (0, 1, 0, 0)
    for row in rows:
        table.add_row(*row)
    out.print(table)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_finite(content), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. Off a terminal, only its last state is printed."""
    columns = (
        label,
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        "{task.description}",
    )
    with Progress(*columns, console=err, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        with _stages(lambda stage: bar.update(task, description=stage)):
            yield lambda count: bar.update(task, advance=count, description="")


@contextmanager
def _stages(show: Callable[[str], None]) -> Iterator[None]:
    """Show what the analysis logs of its work between the model's runs."""
    logger, handler = logging.getLogger("pdem"), logging.Handler()
    handler.emit = lambda record: show(record.getMessage())  # type: ignore[method-assign]
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        show("")


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what a user's model prints, from Python, C or a child process, off standard output."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)
