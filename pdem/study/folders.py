"""Output folders: one command at a time, and no result replaced unasked."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

RESULTS_FILE = "results.nc"


def default_folder(study: Path, last_file: str = RESULTS_FILE) -> Path:
    return Path(f"{study.stem}-{Path(last_file).stem}")


def refuse_overwrite(path: Path, overwrite: bool, *, remedy: str) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path.parent} already holds results. Name another folder, or {remedy} to replace "
            "them."
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder against other commands. The system frees the lock if this one is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise FileExistsError(
                f"Another pdem command is using {folder}. Wait for it, or name another folder."
            ) from None
        for leftover in folder.glob(".*.part.*"):
            with suppress(OSError):
                leftover.unlink()
        yield


@contextmanager
def claimed(
    study: Path, folder: Path | None, overwrite: bool, last_file: str = RESULTS_FILE
) -> Iterator[Path]:
    """Lock the folder named, or else the first unused default one, for a study's output.

    ``last_file`` is written last, so it marks a folder whose output is whole.
    """
    if folder is None:
        base = default_folder(study, last_file)
        numbered = (base.with_name(f"{base.name}-{k}") if k > 1 else base for k in count(1))
        folder = next(path for path in numbered if overwrite or not (path / last_file).exists())
    with locked(folder):
        refuse_overwrite(folder / last_file, overwrite, remedy="add --overwrite")
        yield folder
