"""A result as an xarray Dataset, and back. Stored results are this Dataset in NetCDF."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray

from pdem.gdee.density import Density, Distribution
from pdem.reliability.criterion import Limit
from pdem.reliability.weighted_runs import GuideRecord, WeightedRuns
from pdem.results.result import Diagnostics, Labels, Result, Sample
from pdem.running.runner import FailedRun

FORMAT_VERSION = 1


def to_dataset(result: Result) -> xarray.Dataset:
    extreme = result.extreme
    data = xarray.Dataset(
        {"extreme_pdf": ("extreme", extreme.pdf, {"below": extreme.below, "above": extreme.above})},
        coords={"extreme": extreme.x},
        attrs={
            "pdem_format_version": FORMAT_VERSION,
            "pf": result.pf,
            "pf_interval": list(result.pf_interval),
            "runs": result.runs,
            "seed": str(result.diagnostics.seed),
            "limit": _json(asdict(result.limit)),
            "inputs": _json(result.inputs),
            "diagnostics": _json(asdict(result.diagnostics)),
            "failures": _json([asdict(failure) for failure in result.failures]),
            "warnings": _json(result.warnings),
            "labels": _json(asdict(result.labels)),
            "provenance": _json(result.provenance),
        },
    )
    if result.times is not None and result.reliability_interval is not None:
        data.coords["time"] = ("time", result.times, {"unit": result.labels.time_unit})
        data["reliability"] = ("time", result.reliability)
        data["reliability_low"], data["reliability_high"] = (
            ("time", end) for end in result.reliability_interval
        )
    for name, curve in result.crossing_curves.items():
        data[f"crossing_{name}"] = ("time", curve)
    for name, density in (("density", result.density), ("survivors", result.survivors)):
        if density is not None:
            data.coords[f"{name}_x"] = (f"{name}_x", density.x, {"unit": result.labels.unit})
            data[name] = (("time", f"{name}_x"), density.pdf)
            data[f"{name}_below"] = ("time", density.below)
            data[f"{name}_above"] = ("time", density.above)
    for name, sample in (("run", result.sample), ("check", result.verification)):
        if sample is not None:
            runs = sample.runs
            about = {"method": runs.method, "resolution": runs.resolution, "unseen": runs.unseen}
            data[f"{name}_weight"] = (name, runs.weights, about)
            data[f"{name}_severity"] = (name, runs.severity)
            data[f"{name}_family"] = (name, runs.family)
            data[f"{name}_first_passage"] = (name, sample.first_passage)
            if runs.guide is not None:
                facts = {
                    key: value for key, value in vars(runs.guide).items() if key != "predicted"
                }
                data[f"{name}_predicted"] = (name, runs.guide.predicted, {"guide": _json(facts)})
            if sample.exits is not None:
                data[f"{name}_exits"] = (name, sample.exits)
            if sample.parameters.size:
                data[f"{name}_parameters"] = ((name, "parameter"), sample.parameters)
    return data


def from_dataset(data: xarray.Dataset) -> Result:
    def read(name: str) -> Any:
        return json.loads(data.attrs[name])

    labels, extreme, facts = read("labels"), data["extreme_pdf"], read("diagnostics")
    facts |= {name: tuple(value) for name, value in facts.items() if isinstance(value, list)}
    return Result(
        pf=float(data.attrs["pf"]),
        runs=int(data.attrs["runs"]),
        limit=Limit(**read("limit")),
        times=data["time"].values if "time" in data else None,
        density=_density(data, "density"),
        survivors=_density(data, "survivors"),
        extreme=Distribution(
            data["extreme"].values,
            extreme.values,
            float(extreme.attrs["below"]),
            float(extreme.attrs["above"]),
        ),
        sample=_sample(data, "run"),
        verification=_sample(data, "check") if "check_weight" in data else None,
        crossing_curves={
            str(name).removeprefix("crossing_"): curve.values
            for name, curve in data.items()
            if str(name).startswith("crossing_")
        },
        inputs=read("inputs"),
        diagnostics=Diagnostics(**facts),
        failures=tuple(FailedRun(**failure) for failure in read("failures")),
        warnings=tuple(read("warnings")),
        labels=Labels(**labels | {"parameters": tuple(labels["parameters"])}),
        provenance=read("provenance"),
    )


def _json(content: Any) -> str:
    return json.dumps(content, default=lambda value: np.asarray(value).tolist())


def _density(data: xarray.Dataset, name: str) -> Density | None:
    if name not in data:
        return None
    parts = (f"{name}_x", "time", name, f"{name}_below", f"{name}_above")
    return Density(*(data[part].values for part in parts))


def _sample(data: xarray.Dataset, name: str) -> Sample:
    weights, parameters = data[f"{name}_weight"], data.get(f"{name}_parameters")
    runs = WeightedRuns(
        severity=data[f"{name}_severity"].values,
        weights=weights.values,
        method=weights.attrs["method"],
        family=data[f"{name}_family"].values,
        resolution=float(weights.attrs["resolution"]),
        unseen=float(weights.attrs.get("unseen", 0.0)),
        guide=_guide(data.get(f"{name}_predicted")),
    )
    values = np.empty((weights.size, 0)) if parameters is None else parameters.values
    exits = data[f"{name}_exits"].values if f"{name}_exits" in data else None
    return Sample(runs, data[f"{name}_first_passage"].values, values, exits)


def _guide(predicted: xarray.DataArray | None) -> GuideRecord | None:
    if predicted is None:
        return None
    return GuideRecord(predicted=predicted.values, **json.loads(predicted.attrs["guide"]))
