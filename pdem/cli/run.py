"""``pdem run``."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdem.cli import options
from pdem.cli.console import out, print_json, print_table, progress_bar, stdout_to_stderr

if TYPE_CHECKING:
    from pdem.results.result import Result


def run(
    study_file: options.StudyFile,
    output: options.Output = None,
    points: options.Points = None,
    max_runs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Spend up to N model runs in all on Pf."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="The rare-event method, with --max-runs.")
    ] = None,
    threshold: options.Threshold = None,
    seed: options.Seed = None,
    verify: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Check Pf with N Monte Carlo runs more.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    on_failure: Annotated[
        str | None,
        typer.Option(
            metavar="stop|count", help="Stop at a run with no result, or count it failed."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard the saved model runs.")] = False,
    json: options.Json = False,
) -> None:
    """Run a study, and write its results, tables, figures and report."""
    from pdem.study.folders import claimed, default_folder
    from pdem.study.reading import load_study

    with ExitStack() as stack:
        stack.enter_context(stdout_to_stderr())
        study = load_study(study_file).with_options(
            threshold=threshold,
            points=points,
            max_runs=max_runs,
            method=method,
            seed=seed,
            verify=verify,
            on_failure=on_failure,
        )
        folder = stack.enter_context(claimed(study_file, output, overwrite))
        store = executor = None
        if fingerprint := study.fingerprint():
            from pdem.study.saved_runs import SavedRuns

            # Numbered default folders share the first one's runs.
            home = output or default_folder(study_file)
            store = stack.enter_context(SavedRuns(home, fingerprint, fresh=fresh))
        if workers or scheduler:
            from pdem.running.executors import open_executor

            executor = stack.enter_context(open_executor(workers, scheduler))
        with progress_bar("Model runs", study.planned_runs) as advance:
            result = study.analyze(executor=executor, store=store, progress=advance)
        write_results(result, folder)
    print_result(result, folder, json)


def write_results(result: "Result", folder: Path) -> None:
    from pdem.report.folder import write_folder
    from pdem.study.storage import saving

    with saving(result, folder):
        write_folder(result, folder)


def print_result(result: "Result", folder: Path, json: bool) -> None:
    from pdem.results import summary

    if json:
        print_json(summary.as_dict(result) | {"folder": str(folder)})
        return
    out.print(result.labels.title, style="bold")
    out.print(summary.answer(result), summary.extreme_sentence(result))
    print_table(summary.ESTIMATE_HEADER, summary.estimate_rows(result))
    if reused := result.diagnostics.reused_runs:
        out.print(f"{reused:,} of the runs were saved ones.")
    out.print(f"Report: {folder / 'report.html'}", soft_wrap=True)
