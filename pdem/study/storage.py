"""Results on disk: one NetCDF file in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray

from pdem.files.writing import replacing
from pdem.results.dataset import FORMAT_VERSION, from_dataset
from pdem.results.result import Result
from pdem.study.folders import RESULTS_FILE, refuse_overwrite


def save(result: Result, folder: str | Path, *, overwrite: bool = False) -> None:
    """Store a result in ``folder``, whole or not at all."""
    refuse_overwrite(Path(folder) / RESULTS_FILE, overwrite, remedy="pass overwrite=True")
    with saving(result, Path(folder)):
        pass


@contextmanager
def saving(result: Result, folder: Path) -> Iterator[None]:
    """Store a result once the block has written what goes beside it: its file marks them whole."""
    data = result.to_xarray()
    # Made in memory, since HDF5 does not survive a full disk cleanly.
    content = data.to_netcdf(engine="h5netcdf")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / RESULTS_FILE) as scratch:
        scratch.write_bytes(content)
        yield


def load(folder: str | Path) -> Result:
    """Open the result stored in a folder (or given by the path of its file)."""
    path = Path(folder) / RESULTS_FILE if Path(folder).is_dir() else Path(folder)
    if not path.is_file():
        raise FileNotFoundError(f"There is no {path}; give a folder that 'pdem run' has written.")
    try:
        data = xarray.load_dataset(path, engine="h5netcdf", decode_cf=False)
        version = int(data.attrs["pdem_format_version"])
        if version <= FORMAT_VERSION:
            return from_dataset(data)
    except (OSError, KeyError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or is not a pdem result ({error}); restore it, or run the study "
            "again."
        ) from error
    raise ValueError(
        f"{path} has format version {version}, and this pdem reads up to {FORMAT_VERSION}; "
        "upgrade pdem-reliability."
    )
