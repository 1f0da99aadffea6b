"""The account of the runs that were not made again, but taken from those saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Reuse:
    """It prints as a sentence, or as nothing if no run was reused.

    Attributes:
        runs: How many were.
        saved: The first and the last moment at which they were saved, in ISO 8601.
        despite: The changes that the user has since called harmless.
    """

    runs: int = 0
    saved: Sequence[str] = ()
    despite: Sequence[str] = ()

    def __add__(self, other: "Reuse") -> "Reuse":
        moments = sorted([*self.saved, *other.saved], key=datetime.fromisoformat)
        changes = tuple(dict.fromkeys([*self.despite, *other.despite]))
        return Reuse(self.runs + other.runs, (*moments[:1], *moments[-1:]), changes)

    def __str__(self) -> str:
        if not self.runs:
            return ""
        minutes = dict.fromkeys(moment[:16].replace("T", " ") for moment in self.saved)
        when = f", from {' to '.join(minutes)}" if minutes else ""
        opening = f"{self.runs:,} of the runs were saved ones{when}."
        if self.despite:
            changes = ", ".join(self.despite[:5]) + ", ..." * (len(self.despite) > 5)
            return f"{opening} They were kept on request, although this has changed: {changes}."
        return f"{opening} Not every change to a model can be seen; if in doubt, run with --fresh."
