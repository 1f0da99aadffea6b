"""Finished model runs on disk, so that an interrupted analysis resumes where it stopped."""

import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

FORMAT_VERSION = 1
_KEYS_PER_QUERY = 500
_START_AFRESH = "Add --fresh (in Python, fresh=True) to discard them, or use another folder."


class SavedRuns:
    """The runs of one model, kept in ``folder/runs.sqlite`` under their parameter values.

    ``fingerprint`` names the model: a model's ``fingerprint()``, or any text that you change
    whenever its output changes. Runs saved under another fingerprint are refused, unless
    ``fresh`` discards them. Only one process at a time can have the folder open.
    """

    def __init__(
        self, folder: str | os.PathLike[str], fingerprint: str, *, fresh: bool = False
    ) -> None:
        if not isinstance(fingerprint, str):
            raise ValueError("fingerprint must be text, such as model.fingerprint() or 'v1'.")
        self.path = Path(folder) / "runs.sqlite"
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            if fresh:
                self._discard()
            self._database = self._open()
            try:
                self._adopt(fingerprint)
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def load(self, keys: Sequence[bytes]) -> dict[bytes, bytes | str]:
        """Those of the runs that are saved. A damaged one is left out, and so is run again."""
        found: dict[bytes, bytes | str] = {}
        with self._explained():
            for start in range(0, len(keys), _KEYS_PER_QUERY):
                some = keys[start : start + _KEYS_PER_QUERY]
                marks = ",".join("?" * len(some))
                rows = self._database.execute(f"SELECT * FROM runs WHERE key IN ({marks})", some)
                found |= {key: run for key, check, run in rows if check == _checksum(run)}
        return found

    def save(self, runs: Mapping[bytes, bytes | str]) -> None:
        """Save responses (little-endian float64) or reasons for failure: all of them or none."""
        rows = ((key, _checksum(run), run) for key, run in runs.items())
        with self._explained(), self._database:
            self._database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", rows)

    def _open(self) -> sqlite3.Connection:
        database = sqlite3.connect(self.path, timeout=0, check_same_thread=False)
        try:
            # With an exclusive lock the log needs no shared memory, so it works on NFS too.
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE; COMMIT;"
            )
        except sqlite3.Error:
            database.close()
            raise
        return database

    def _discard(self) -> None:
        try:
            self._open().close()
        except sqlite3.DatabaseError as error:
            if _is_in_use(error):
                raise
        for suffix in ("-wal", "-journal", ""):
            self.path.with_name(self.path.name + suffix).unlink(missing_ok=True)

    def _adopt(self, fingerprint: str) -> None:
        execute = self._database.execute
        (version,) = execute("PRAGMA user_version").fetchone()
        if version == 0:
            self._database.executescript(
                "BEGIN; CREATE TABLE model (fingerprint TEXT); INSERT INTO model VALUES (NULL);"
                "CREATE TABLE runs (key BLOB PRIMARY KEY, checksum INTEGER, run BLOB);"
                f"PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
            )
        elif version != FORMAT_VERSION:
            raise ValueError(
                f"The saved runs in {self.path} have format {version}, and this pdem reads "
                f"format {FORMAT_VERSION}. Upgrade pdem to keep them. {_START_AFRESH}"
            )
        if execute("SELECT fingerprint FROM model").fetchone() == (fingerprint,):
            return
        if execute("SELECT 1 FROM runs WHERE typeof(run) = 'blob' LIMIT 1").fetchone():
            raise ValueError(
                f"The model or the study has changed since the runs in {self.path} were saved, "
                f"so they cannot be reused. {_START_AFRESH}"
            )
        with self._database:
            execute("DELETE FROM runs")
            execute("UPDATE model SET fingerprint = ?", (fingerprint,))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.ProgrammingError as error:
            raise ValueError(f"{self.path} is closed; use it inside its with block.") from error
        except sqlite3.DatabaseError as error:
            if _is_in_use(error):
                raise ValueError(
                    f"{self.path} is in use by another analysis. "
                    "Wait for that one or close it, or use another folder."
                ) from error
            if error.sqlite_errorcode & 0xFF in (
                sqlite3.SQLITE_CORRUPT,
                sqlite3.SQLITE_NOTADB,
                sqlite3.SQLITE_ERROR,
            ):
                raise ValueError(
                    f"The saved runs in {self.path} are damaged ({error}). {_START_AFRESH}"
                ) from error
            raise OSError(
                f"Cannot write to {self.path} ({error}); the disk may be full or read-only. "
                "Runs saved so far are safe: free some space and run the same command again."
            ) from error


def _is_in_use(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def _checksum(run: bytes | str) -> int:
    return zlib.crc32(run.encode() if isinstance(run, str) else run)
