"""The compiled RK4 march of a chain of nonlinear springs, LANES runs at a time.

The state of a storey is its drift u, the drift's rate w, and the hysteretic displacement z.
"""

from typing import get_args

from numba import njit

from solvers.checks import Array, Indices
from solvers.lanes import get, put, spread
from solvers.loading import Response
from solvers.springs import Spring

_, DUFFING, BILINEAR, BOUC_WEN = range(len(get_args(Spring)))
DISPLACEMENT, VELOCITY, ACCELERATION, DRIFT, SHEAR = range(len(get_args(Response)))

# A storey's fields. The state, the state at which rates are taken, and the next state so far:
U, W, Z, TRIAL_U, TRIAL_W, TRIAL_Z, NEXT_U, NEXT_W, NEXT_Z = range(9)
# its spring and dashpot, and the floor above it:
ELASTIC, HYSTERETIC, CUBIC, REACH, PER_REACH, EXPONENT, BETA = range(9, 16)
DASHPOT, MASS_DAMPING, PER_MASS, LOAD_SHARE, SUBSTEPS = range(16, 21)
# and the largest values met, which show afterwards whether the step was short enough.
PEAK_U, PEAK_W, DEFECT_U, DEFECT_W = range(21, 25)
FIELDS = 25

BLOCK = 64


@njit(cache=True, nogil=True, error_model="numpy")
def march(
    work: Array,
    buffer: Array,
    load: Array,
    runs: Indices,
    out: Array,
    dt: float,
    most_substeps: int,
    spring: int,
    whole_exponent: int,
    response: int,
    base: bool,
    hold: bool,
) -> None:
    """Fill ``out[runs]`` (n, storeys, nt) from ``work`` (storeys, FIELDS, LANES).

    ``buffer`` (storeys + 1, BLOCK + 1, LANES) holds a block of the responses and, last, of the
    load. ``whole_exponent`` is the Bouc–Wen exponent if all share a whole one, or else 0.
    """
    storeys, samples = out.shape[1], out.shape[2]
    zero = spread(0.0)
    substeps = get(work, 0, SUBSTEPS)
    fraction = 1.0 / substeps
    mass_damping = get(work, 0, MASS_DAMPING)
    for first in range(0, samples, BLOCK):
        count = BLOCK if first + BLOCK < samples else samples - first
        for lane in range(len(runs)):
            row = runs[lane] if len(load) > 1 else 0
            for i in range(count + 1):
                buffer[storeys, i, lane] = load[row, first + i if first + i < samples else -1]

        for i in range(count):
            start = get(buffer, storeys, i)
            rise = zero if hold else (get(buffer, storeys, i + 1) - start) * fraction

            total = zero
            for j in range(storeys):
                u, w = get(work, j, U), get(work, j, W)
                if response == DRIFT:
                    total = u
                elif response == DISPLACEMENT:
                    total = total + u
                elif response == VELOCITY:
                    total = total + w
                else:
                    force = (get(work, j, ELASTIC) + get(work, j, CUBIC) * u * u) * u
                    force = force + get(work, j, HYSTERETIC) * get(work, j, Z)
                    if response == SHEAR:
                        total = force
                    else:
                        total = total + w
                        force = force + get(work, j, DASHPOT) * w
                        own = zero if base else get(work, j, LOAD_SHARE) * start
                        own = own - mass_damping * total - force * get(work, j, PER_MASS)
                        put(buffer, j, i, own)
                        if j:
                            pull = force * get(work, j - 1, PER_MASS)
                            put(buffer, j - 1, i, get(buffer, j - 1, i) + pull)
                        continue
                put(buffer, j, i, total)

            for substep in range(most_substeps if first + i + 1 < samples else 0):
                # A lane that has done its own sub-steps takes steps of length 0.
                h = min(max(substeps - substep, 0.0), 1.0) * fraction * dt
                for stage in range(4):
                    p = start + rise * (substep + 0.5 * ((stage + 1) // 2))
                    ahead = h * (0.5 if stage < 2 else 1.0)
                    weight = h * (1 / 3 if 0 < stage < 3 else 1 / 6)
                    # Down the building: a storey's rates are known once the floor below it is.
                    force_above = floor_above = u_above = w_above = z_rate_above = zero
                    for j in range(storeys - 1, -2, -1):
                        u = w = z_rate = force = floor = zero
                        if j >= 0:
                            u, w = get(work, j, TRIAL_U), get(work, j, TRIAL_W)
                            force = get(work, j, ELASTIC) * u + get(work, j, DASHPOT) * w
                            if spring == BOUC_WEN:
                                z = get(work, j, TRIAL_Z)
                                s = z * get(work, j, PER_REACH)
                                size = power = abs(s)
                                if whole_exponent == 0:
                                    power = size ** (get(work, j, EXPONENT) - 1.0)
                                elif whole_exponent != 2:
                                    power = spread(1.0)
                                    for _ in range(whole_exponent - 1):
                                        power = power * size
                                along = w * size
                                bend = along + get(work, j, BETA) * (abs(w) * s - along)
                                z_rate = w - power * bend
                                force = force + get(work, j, HYSTERETIC) * z
                            elif spring == BILINEAR:
                                reach = get(work, j, REACH)
                                z = min(reach, max(zero - reach, get(work, j, TRIAL_Z)))
                                z_rate = w
                                force = force + get(work, j, HYSTERETIC) * z
                            else:
                                force = force + get(work, j, CUBIC) * u * u * u
                            floor = (force_above - force) * get(work, j, PER_MASS)
                            floor = floor + get(work, j, LOAD_SHARE) * p
                        k = j + 1
                        if k < storeys:
                            w_rate = floor_above - floor - mass_damping * w_above
                            next_u = get(work, k, NEXT_U) + weight * w_above
                            next_w = get(work, k, NEXT_W) + weight * w_rate
                            next_z = get(work, k, NEXT_Z) + weight * z_rate_above
                            if stage < 3:
                                put(work, k, TRIAL_U, get(work, k, U) + ahead * w_above)
                                put(work, k, TRIAL_W, get(work, k, W) + ahead * w_rate)
                                put(work, k, TRIAL_Z, get(work, k, Z) + ahead * z_rate_above)
                            else:
                                if spring == BILINEAR:
                                    reach = get(work, k, REACH)
                                    next_z = min(reach, max(zero - reach, next_z))
                                put(work, k, U, next_u)
                                put(work, k, W, next_w)
                                put(work, k, Z, next_z)
                                put(work, k, TRIAL_U, next_u)
                                put(work, k, TRIAL_W, next_w)
                                put(work, k, TRIAL_Z, next_z)
                                put(work, k, PEAK_U, max(get(work, k, PEAK_U), abs(next_u)))
                                put(work, k, PEAK_W, max(get(work, k, PEAK_W), abs(next_w)))
                                defect_u, defect_w = abs(next_u - u_above), abs(next_w - w_above)
                                put(work, k, DEFECT_U, max(get(work, k, DEFECT_U), defect_u))
                                put(work, k, DEFECT_W, max(get(work, k, DEFECT_W), defect_w))
                            put(work, k, NEXT_U, next_u)
                            put(work, k, NEXT_W, next_w)
                            put(work, k, NEXT_Z, next_z)
                        force_above, floor_above = force, floor
                        u_above, w_above, z_rate_above = u, w, z_rate

        for lane in range(len(runs)):
            for j in range(storeys):
                for i in range(count):
                    out[runs[lane], j, first + i] = buffer[j, i, lane]
