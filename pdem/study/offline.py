"""Finishing a study whose points were run elsewhere."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdem._types import Array, Batch
from pdem.files.cells import Decimal
from pdem.files.histories import Reading, history_files, read_runs
from pdem.files.history_layouts import Expected, Run
from pdem.parameters import batch_size
from pdem.protocols import Model
from pdem.results import notices
from pdem.results.result import Result
from pdem.running.responses import SetupError
from pdem.study import returned_runs
from pdem.study.points_file import fixed_points, headings, read_points
from pdem.study.resampling import interpolate, with_peaks
from pdem.study.study import Study
from pointsets import PointSet

# The crossing estimates that count exits, and so need the peaks; the others need moments.
_COUNTED = ("poisson", "bound")


def assemble(
    study: Study,
    histories: str | Path | Sequence[str | Path],
    *,
    points_file: str | Path = "points.csv",
    columns: Sequence[int | str] = (),
    times: str | Path | None = None,
    initial: float | None = None,
    variable: str | None = None,
    run_axis: int | None = None,
    decimal: Decimal | None = None,
    sheet: str | None = None,
) -> Result:
    """The result of a study from the responses at the points that ``write_points`` wrote.

    histories: files, folders or patterns: CSV, text, .xlsx, .npy, .npz or .mat.
    columns: the responses to use, by name or number from 1; by default all.
    times: a file with the times of histories that carry none and are not on the study's.
    initial: the response at time 0, for histories that start one step later.
    variable, run_axis: the array of responses, and its axis of runs, where that is unclear.
    """
    said = study.histories
    columns, times, variable = (
        columns or said.columns,
        times or said.times,
        variable or said.variable,
    )
    decimal, sheet = decimal or said.decimal, sheet or said.sheet
    initial = said.initial if initial is None else initial
    run_axis = said.run_axis if run_axis is None else run_axis
    if initial is not None and not np.isfinite(initial):
        raise ValueError(f"--initial is {initial}. Give the response at time 0 as a number.")
    paths = [histories] if isinstance(histories, str | Path) else histories
    reading = Reading(
        times=None if times is None else Path(times),
        variable=variable,
        run_axis=run_axis,
        decimal=decimal,
        sheet=sheet,
    )
    skipped = [Path(points_file), *([reading.times] if reading.times else [])]
    files = history_files([Path(path) for path in paths], skipped)
    with notices.collected() as messages:
        study = fixed_points(study)
        points = read_points(study, Path(points_file), decimal)
        study = study.with_options(points=len(points))
        axis, time_unit = study.times, study.time.unit if study.time else ""
        expected = Expected(len(points), axis, time_unit, headings(points.space))
        runs = returned_runs.in_order(read_runs(files, expected, reading), points)
        runs = [returned_runs.timed(run, axis, initial) for run in runs]
        one_threshold = not isinstance(study.failure.threshold, list | tuple)
        runs = returned_runs.alike(runs, columns, study.failure.unit if one_threshold else None)
        runs = returned_runs.whole(runs, axis, stop=study.settings.on_failure == "stop")
        result = _analyze(study, points, runs)
    sources = {"points_file": Path(points_file).name, "histories": [Path(p).name for p in paths]}
    provenance = dict(result.provenance) | {"assembled_from": sources}
    return replace(result, warnings=tuple(messages), provenance=provenance)


def _analyze(study: Study, points: PointSet, runs: Sequence[Run]) -> Result:
    times, failure = study.times, study.failure
    defaults = study.simulation.model.default_criterion()

    def analyze(response: Callable[[Run], Array]) -> Result:
        model = _Replay(points, runs, response, defaults)
        return replace(study, model=model, inputs=points, correlation=None).analyze()  # type: ignore[arg-type]

    if times is None:
        return analyze(lambda run: run.values[0])
    if all(np.array_equal(run.times, times) for run in runs):  # type: ignore[arg-type]
        return analyze(lambda run: run.values)

    def sampled(run: Run) -> Array:
        assert run.times is not None
        values = interpolate(run.times, run.values, times)
        if np.isnan(run.values).any():  # even one after an infinity
            values[-1] = np.nan
        return values

    def peaked(run: Run) -> Array:
        assert run.times is not None
        barrier = failure.barrier or defaults.get("barrier", "double")
        moving = failure.threshold if callable(failure.threshold) else None
        return with_peaks(sampled(run), run.times, run.values, times, barrier, moving)

    # Reliability needs every peak, and the density the values at its own times: one pass each.
    result = analyze(peaked)
    with notices.collected(issue=False):
        plain = analyze(sampled)
    counted = {name: result.crossing_curves[name] for name in _COUNTED}
    return replace(
        result,
        density=plain.density,
        labels=plain.labels,
        crossing_curves=dict(plain.crossing_curves) | counted,
    )


class _Replay(Model):
    """A model that hands out finished runs, as the analysis asks for its points in order."""

    vectorized = True

    def __init__(
        self,
        points: PointSet,
        runs: Sequence[Run],
        response: Callable[[Run], Array],
        criterion: dict[str, Any],
    ) -> None:
        self._points, self._runs, self._response, self._next = points, runs, response, 0
        self._criterion = criterion
        names = runs[0].names
        self.response_names = names if all(names) and all(r.names == names for r in runs) else ()

    def default_criterion(self) -> dict[str, Any]:
        return self._criterion

    def __call__(self, p: Batch, times: Array | None = None) -> Array:
        start, stop = self._next, self._next + batch_size(p)
        wanted = self._points.space.unpack(self._points.batch(start, stop))
        if not all(np.allclose(p[name], wanted[name], rtol=1e-9) for name in p):
            raise SetupError("was asked for out of turn, which is a fault in pdem.")
        self._next = stop
        return np.stack([self._response(run) for run in self._runs[start:stop]])
