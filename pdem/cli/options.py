"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="Folder for the results [default: STUDY-results]."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the folder's results.")]
Points = Annotated[int | None, typer.Option(min=1, metavar="N", help="Number of points.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="S", help="Seed of all random choices.")]
Threshold = Annotated[float | None, typer.Option(metavar="X", help="Failure threshold.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, not the table.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Run the model in N local processes.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the model on this Dask scheduler.")
]
DrPdee = Annotated[
    bool, typer.Option("--dr-pdee", help="Set DR-PDEE beside the result; it needs white noise.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Discard the saved model runs.")]
KeepRuns = Annotated[
    bool, typer.Option("--keep-runs", help="Keep them after an edit that alters no response.")
]
