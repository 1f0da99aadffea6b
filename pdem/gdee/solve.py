from pdem.gdee.accumulator import DensityAccumulator
from pdem.gdee.checks import check_histories, check_probabilities, check_times, refuse_nan


def solve_gdee(histories, times, weights, grid=None, scheme="superbee"):
    times = check_times(times)
    histories = check_histories(histories, times)
    weights = check_probabilities(weights, len(histories))
    refuse_nan(histories, "histories")
    total = DensityAccumulator(times, effective_size=1 / (weights @ weights), grid=grid, scheme=scheme)
    total.add(histories, weights)
    return total.density()
