"""The response density of weighted histories, by the GDEE."""

from numpy.typing import ArrayLike

from pdem.gdee.accumulator import DensityAccumulator, Method
from pdem.gdee.checks import check_histories, check_probabilities, check_times, refuse_nan
from pdem.gdee.density import Density
from pdem.gdee.grid import GridLike
from pdem.gdee.schemes import Scheme


def solve_gdee(
    histories: ArrayLike,
    times: ArrayLike,
    weights: ArrayLike,
    grid: GridLike = None,
    scheme: Scheme = "superbee",
    *,
    method: Method = "window",
    until: ArrayLike | None = None,
) -> Density:
    """The density of ``histories`` (n, nt) at ``times`` (nt,), with probabilities ``weights`` (n,).

    ``grid`` is evenly spaced cell centres or a number of cells; by default it is chosen from the
    points. ``scheme`` is a name or a flux limiter φ(r). ``method="march"`` is the textbook
    whole-grid, CFL-limited solution. ``until`` (n,) absorbs each point's mass from that time
    index on (nt for never).
    """
    times = check_times(times)
    histories = check_histories(histories, times)
    weights = check_probabilities(weights, len(histories))
    size = 1 / float(weights @ weights)
    total = DensityAccumulator(times, effective_size=size, grid=grid, scheme=scheme, method=method)
    total.add(histories, weights, until)
    density = total.density()
    # NaN always puts mass above the grid, so most calls are spared a pass over the histories.
    if density.above[-1] or until is not None or not weights.all():
        refuse_nan(histories, "histories")
    return density
