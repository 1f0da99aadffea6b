"""The [histories] section of a study file."""

from collections.abc import Sequence
from dataclasses import dataclass

from pdem.files.histories import Reading


@dataclass(frozen=True, kw_only=True)
class Histories(Reading):
    """What the files of runs made elsewhere leave open; ``assemble`` has the same options."""

    columns: Sequence[int | str] = ()
    initial: float | None = None
