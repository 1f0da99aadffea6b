"""The compiled march of a chain of masses with devices, LANES runs at a time.

Each node hangs from the one below by a link: a spring, a dashpot and any number of power-law
dampers. Tuned masses come last, and hang from any node. Springs are stepped explicitly, by central
differences. A damper with an exponent below 1 is infinitely stiff at rest, so dashpots and dampers
are implicit, with one Newton step in each sub-step. The force that this step misses is made up in
the next, which keeps the march of second order through every reversal.
"""

import math
from typing import Any

from numba import njit

from solvers.checks import Array, Indices
from solvers.compiling import kernel
from solvers.lanes import (
    LANES,
    exp2,
    get,
    if_less,
    larger,
    log2,
    put,
    put_histories,
    smaller,
    spread,
)

Lanes = Any

ELASTIC_LAW, BILINEAR, BOUC_WEN_SQUARE, BOUC_WEN, DEGRADING, DEGRADING_FIRST_POWER = range(6)

# A node's fields. Its link's deformation and hysteretic state, its velocity half a step ago, and
# its acceleration:
U, Z, W, W_RATE = range(4)
# the equations of a step, in which the link's velocity is COASTING + lean·W_RATE, its force is
# FORCE + TANGENT·W_RATE, and PUSH drives INERTIA; and their solution, FREE − FOLLOWS·(that below):
COASTING, FORCE, TANGENT, PUSH, INERTIA = range(4, 9)
FREE, FOLLOWS = FORCE, TANGENT
# its constants:
LOAD_SHARE, MASS_DASHPOT, DASHPOT, ELASTIC, HYSTERETIC, PER_REACH, BETA = range(9, 16)
MASS, CUBIC, REACH, EXPONENT = range(16, 20)
ENERGY, WEAKENING, SOFTENING, DEPTH, RATE, CENTRE, WIDTH, WIDENING, OFFSET = range(20, 29)
# and what is only worked out to be recorded.
DISPLACEMENT, VELOCITY, ACCELERATION, SPRING, LINK_FORCE = range(29, 34)
# The equations without the dampers, for further Newton steps.
KEPT_FORCE, KEPT_TANGENT, KEPT_PUSH = range(34, 37)
FIELDS = 37  # odd, so that a field of all nodes does not crowd a few sets of the cache

# A damper's fields. Its place on its curve and its force, each as linear in its link's W_RATE:
PLACE, PLACE_SLOPE, EXERTED, EXERTED_SLOPE = range(4)
# what ``_on_curves`` finds, and its constants:
BASE, OF_W, OF_FORCE, KNEE, KNEE_W, KNEE_FORCE, INNER_POWER, OUTER_POWER, LEAST_GIVE = range(4, 13)
# and for a brace, its flexibility over two sub-steps, its last forces, and whether the curve is
# MIRRORED, with velocity and force exchanged.
BRACE, LAST_FORCE, PAST_FORCES, MIRRORED = range(13, 17)
DAMPER_FIELDS = 17

BLOCK = 8 * LANES
LEAN = 9 / 16
"""The weight of the new acceleration in the velocity. At ½, the force of a damper that has stuck
would ring for ever; at this value it dies fastest, to a third in each sub-step."""

_POLISHED_SUBSTEPS = 6
_MINUS_LOG2_E = -1 / math.log(2)
_inlined = njit(forceinline=True, error_model="numpy")


@_inlined
def _slope(work: Array, j: int, law: int, du: Lanes, z: Lanes, energy: Lanes) -> Lanes:
    """The change of a Bouc–Wen spring's z over the step ``du``, at this state."""
    s = z * get(work, j, PER_REACH)
    size = abs(s)
    along = du * size
    bend = along + get(work, j, BETA) * (abs(du) * s - along)
    if law == DEGRADING_FIRST_POWER:
        size = spread(1.0)
    elif law != BOUC_WEN_SQUARE:
        size = exp2(log2(size) * (get(work, j, EXPONENT) - 1.0))
    if law < DEGRADING:
        return du - size * bend
    weakening = 1.0 + get(work, j, WEAKENING) * energy
    ultimate = get(work, j, REACH) / weakening
    if law == DEGRADING:
        ultimate = get(work, j, REACH) * exp2(log2(weakening) * -1.0 / get(work, j, EXPONENT))
    depth = get(work, j, DEPTH) * (1.0 - exp2(_MINUS_LOG2_E * get(work, j, RATE) * energy))
    width = (get(work, j, WIDTH) + get(work, j, WIDENING) * energy) * (get(work, j, OFFSET) + depth)
    gap = (if_less(du, 0.0, 0.0 - z, z) - get(work, j, CENTRE) * ultimate) / width
    pinch = 1.0 - depth * exp2(_MINUS_LOG2_E * gap * gap)
    return pinch * (du - weakening * size * bend) / (1.0 + get(work, j, SOFTENING) * energy)


@_inlined
def _deform(work: Array, j: int, law: int, du: Lanes) -> Lanes:
    """Move a link's spring on by ``du``, by the midpoint rule, and give its force."""
    u, z = get(work, j, U) + du, get(work, j, Z)
    put(work, j, U, u)
    force = get(work, j, ELASTIC) * u
    if law == BOUC_WEN_SQUARE:
        z = z + _slope(work, j, law, du, z + 0.5 * _slope(work, j, law, du, z, z), z)
    elif law == ELASTIC_LAW:
        return force + get(work, j, CUBIC) * u * (u * u)
    elif law == BILINEAR:
        z = smaller(get(work, j, REACH), larger(0.0 - get(work, j, REACH), z + du))
    else:
        energy = get(work, j, ENERGY)
        half = z + 0.5 * _slope(work, j, law, du, z, energy)
        put(work, j, ENERGY, energy + half * du)
        z = z + _slope(work, j, law, du, half, energy + 0.25 * (z + half) * du)
    put(work, j, Z, z)
    return force + get(work, j, HYSTERETIC) * z


@_inlined
def _on_curves(work: Array, links: Indices, nodes: int, braced: bool) -> None:
    """Find for each damper a BASE, and the factors on it that give its velocity and its force.

    Its place follows the force up to the knee of its curve, and the velocity beyond, so that
    neither has an infinite slope. In short loops the processor overlaps more dampers.
    """
    for d in range(nodes, len(links)):
        place = get(work, d, PLACE) + get(work, d, PLACE_SLOPE) * get(work, links[d, 0], W_RATE)
        knee, inner = get(work, d, KNEE), get(work, d, INNER_POWER)
        base = place + inner * (place - smaller(knee, larger(0.0 - knee, place)))
        put(work, d, BASE, base)
        put(work, d, PLACE, place)
    for d in range(nodes, len(links)):
        size = abs(get(work, d, BASE))
        power = if_less(
            size, get(work, d, KNEE), get(work, d, INNER_POWER), get(work, d, OUTER_POWER)
        )
        put(work, d, OF_W, power * log2(size))
    for d in range(nodes, len(links)):
        power, size, knee = exp2(get(work, d, OF_W)), abs(get(work, d, BASE)), get(work, d, KNEE)
        of_w, of_force = if_less(size, knee, power, 1.0), if_less(size, knee, 1.0, power)
        if braced:
            of_w, of_force = _unmirrored(work, d, of_w, of_force)
        put(work, d, OF_W, get(work, d, KNEE_W) * of_w)
        put(work, d, OF_FORCE, get(work, d, KNEE_FORCE) * of_force)


@_inlined
def _unmirrored(work: Array, d: int, first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    mirrored = get(work, d, MIRRORED)
    return if_less(0.0, mirrored, second, first), if_less(0.0, mirrored, first, second)


@_inlined
def _linearise(work: Array, d: int, j: int, lean: float, braced: bool, sweep: int) -> None:
    """Add the tangent of damper ``d`` to link ``j``; ``sweep`` is 0 unless there are several."""
    base, of_w, of_force = get(work, d, BASE), get(work, d, OF_W), get(work, d, OF_FORCE)
    force, beyond = of_force * base, get(work, j, COASTING) - of_w * base
    missed = force - get(work, d, EXERTED) - get(work, d, EXERTED_SLOPE) * get(work, j, W_RATE)
    if sweep == 1:
        put(work, j, KEPT_FORCE, get(work, j, KEPT_FORCE) + missed)
    elif sweep > 1:
        missed = spread(0.0)
    if braced:
        # The brace stretches at the force's rate, which is taken by backward differences.
        if sweep < 2:
            put(work, d, PAST_FORCES, 4.0 * force - get(work, d, LAST_FORCE))
            put(work, d, LAST_FORCE, force)
        beyond = beyond - get(work, d, BRACE) * (3.0 * force - get(work, d, PAST_FORCES))
        gains = _unmirrored(work, d, 1.0 + get(work, d, INNER_POWER), spread(1.0))
        of_w, of_force = of_w * gains[0], of_force * gains[1]
    else:
        of_w = of_w + of_w * get(work, d, INNER_POWER)
    per_w = 1.0 / (of_w + of_force * get(work, d, LEAST_GIVE))
    shift, slope = beyond * per_w, lean * per_w
    exerted, tangent = force + of_force * shift, of_force * slope
    put(work, d, PLACE, get(work, d, PLACE) + shift)
    put(work, d, PLACE_SLOPE, slope)
    put(work, d, EXERTED, exerted)
    put(work, d, EXERTED_SLOPE, tangent)
    put(work, j, FORCE, get(work, j, FORCE) + missed + exerted)
    put(work, j, TANGENT, get(work, j, TANGENT) + tangent)


@_inlined
def _eliminate(work: Array, j: int, inertia: Lanes, push: Lanes) -> tuple[Lanes, Lanes]:
    """Solve for link ``j`` under this inertia and push from above, and give what it hands down."""
    force, tangent, own = get(work, j, FORCE), get(work, j, TANGENT), get(work, j, INERTIA)
    give = 1.0 / (own + tangent + inertia)
    excess = get(work, j, PUSH) - force + push
    put(work, j, FREE, excess * give)
    put(work, j, FOLLOWS, (own + inertia) * give)
    return tangent * (own + inertia) * give, force + tangent * give * excess


@_inlined
def _solve(work: Array, links: Indices, chained: int, nodes: int) -> None:
    """The links' accelerations, by elimination from the top down."""
    for j in range(chained, nodes):
        put(work, links[j, 0], INERTIA, get(work, links[j, 0], MASS))
    for j in range(chained, nodes):
        host = links[j, 0]
        inertia, push = _eliminate(work, j, spread(0.0), spread(0.0))
        put(work, host, INERTIA, get(work, host, INERTIA) + inertia)
        put(work, host, PUSH, get(work, host, PUSH) + push)
    inertia = push = below = spread(0.0)
    for j in range(chained - 1, -1, -1):
        inertia, push = _eliminate(work, j, inertia, push)
    for j in range(chained):
        rate = get(work, j, FREE) - get(work, j, FOLLOWS) * below
        below = below + rate
        put(work, j, W_RATE, rate)
        put(work, j, PUSH, below)
    for j in range(chained, nodes):
        below = get(work, links[j, 0], PUSH)
        put(work, j, W_RATE, get(work, j, FREE) - get(work, j, FOLLOWS) * below)


@_inlined
def _advance(
    work: Array, links: Indices, nodes: int, floor: int, loads: Array, kick: float, h: float
) -> None:
    """Move the springs on by ``h``, and set up the equations there, under ``loads[:, -1]``."""
    lean, back = LEAN * h, (LEAN - 0.5) * h
    velocity, on_slab = spread(0.0), spread(0.0)
    for j in range(nodes):
        rate, dashpot = get(work, j, W_RATE), get(work, j, DASHPOT)
        w = get(work, j, W) + kick * rate
        coasting = w - back * rate
        put(work, j, W, w)
        put(work, j, COASTING, coasting)
        put(work, j, FORCE, _deform(work, j, links[j, 1], w * h) + dashpot * coasting)
        put(work, j, TANGENT, dashpot * lean)
        if j >= floor:
            velocity = velocity + w + 0.5 * h * rate
        drag = get(work, j, MASS_DASHPOT) * velocity
        on_slab = on_slab + drag
        put(work, j, PUSH, get(work, j, LOAD_SHARE) * get(loads, links[j, 2], BLOCK + 1) - drag)
    if floor:
        put(work, 0, PUSH, get(work, 0, PUSH) + on_slab)


@_inlined
def _keep(work: Array, nodes: int, again: bool) -> None:
    """Put the equations aside, or ``again`` in their place."""
    for j in range(nodes):
        for k in range(3):
            source, target = (KEPT_FORCE, FORCE) if again else (FORCE, KEPT_FORCE)
            put(work, j, target + k, get(work, j, source + k))


@_inlined
def _jump(work: Array, links: Indices, nodes: int, loads: Array, i: int, span: float) -> None:
    """A held load takes its value at ``i``, and acts for the ``span`` that the next kick misses."""
    for j in range(nodes):
        rise = get(loads, links[j, 2], i) - get(loads, links[j, 2], i - 1)
        gain = span * get(work, j, LOAD_SHARE) * rise / get(work, j, MASS)
        put(work, j, PUSH, gain)
        put(work, j, W, get(work, j, W) + gain - get(work, links[j, 0], PUSH))


@_inlined
def _derive(
    work: Array, links: Indices, nodes: int, floor: int, loads: Array, i: int, lean: float
) -> None:
    """The motions and forces at sample ``i``. ACCELERATION is relative to the ground."""
    for j in range(nodes):
        below, u = links[j, 0], get(work, j, U)
        w = get(work, j, COASTING) + lean * get(work, j, W_RATE)
        velocity = get(work, below, VELOCITY) + w
        put(work, j, DISPLACEMENT, get(work, below, DISPLACEMENT) + u)
        put(work, j, VELOCITY, velocity)
        spring = (get(work, j, ELASTIC) + get(work, j, CUBIC) * u * u) * u
        spring = spring + get(work, j, HYSTERETIC) * get(work, j, Z)
        put(work, j, SPRING, spring)
        put(work, j, LINK_FORCE, spring + get(work, j, DASHPOT) * w)
        drag = get(work, j, MASS_DASHPOT) * (velocity - floor * get(work, 0, VELOCITY))
        put(work, j, ACCELERATION, get(work, j, LOAD_SHARE) * get(loads, links[j, 2], i) - drag)
        put(work, 0, ACCELERATION, get(work, 0, ACCELERATION) + floor * drag)
    for row in range(len(links)):
        j = row if row < nodes else links[row, 0]
        if row >= nodes:
            put(work, row, LINK_FORCE, get(work, row, OF_FORCE) * get(work, row, BASE))
        force, below = get(work, row, LINK_FORCE), links[j, 0]
        put(work, j, ACCELERATION, get(work, j, ACCELERATION) - force)
        put(work, below, ACCELERATION, get(work, below, ACCELERATION) + force)


@kernel(error_model="numpy")
def march(
    work: Array,
    links: Indices,
    recorded: Indices,
    buffer: Array,
    loads: Array,
    load: Array,
    runs: Indices,
    out: Array,
    rows: Indices,
    begin: int,
    end: int,
    dt: float,
    substeps: int,
    floor: int,
    chained: int,
    nodes: int,
    base: bool,
    hold: bool,
    braced: bool,
    derived: bool,
    newton_steps: int,
) -> None:
    """Fill ``out[rows, :, begin:end]`` under ``load[runs]``, and move ``work`` on.

    ``work`` (nodes + dampers + 1, FIELDS, LANES) ends with the ground. Node ``floor`` is the first
    floor, and the tuned masses start at ``chained``. ``links`` has for each node the row below it,
    its law and its channel, and for each damper its node. ``recorded`` has the row and the field
    of each response. ``buffer`` and ``loads``, (responses or channels, BLOCK + 2, LANES), are
    scratch. The last sub-steps before a sample take ``newton_steps``, unless that is 0.
    """
    h = dt / substeps
    for first in range(begin, end, BLOCK):
        count = BLOCK if first + BLOCK < end else end - first
        for channel in range(len(loads)):
            for lane in range(LANES):
                row = runs[lane] if len(load) > 1 else 0
                for i in range(count + 1):
                    loads[channel, i, lane] = load[row, first + i - 1 if first + i else 0, channel]

        for i in range(count):
            # At the first sample, a step of no length finds the accelerations.
            length = h if first + i else 0.0
            for substep in range(substeps if first + i else 1):
                part = 0.0 if hold else (substep + 1) / substeps
                for channel in range(len(loads)):
                    start = get(loads, channel, i)
                    now = start + part * (get(loads, channel, i + 1) - start)
                    put(loads, channel, BLOCK + 1, now)
                kick = 0.5 * h if first + i == 1 and substep == 0 else length
                _advance(work, links, nodes, floor, loads, kick, length)
                sweeps = newton_steps if substeps - substep <= _POLISHED_SUBSTEPS else 0
                for sweep in range(1 if sweeps else 0, sweeps + 1):
                    if sweep:
                        _keep(work, nodes, sweep > 1)
                    for d in range(nodes, len(links)):
                        _linearise(work, d, links[d, 0], LEAN * length, braced, sweep)
                    _solve(work, links, chained, nodes)
                    _on_curves(work, links, nodes, braced)
            if hold:
                _jump(work, links, nodes, loads, i + 1, 0.5 * h)
            if derived:
                _derive(work, links, nodes, floor, loads, i + 1, LEAN * length)
                ground = get(loads, 0, i + 1) if base else spread(0.0)
                for j in range(nodes):
                    own = get(work, j, ACCELERATION) / get(work, j, MASS)
                    put(work, j, ACCELERATION, own + ground)
            for k in range(len(recorded)):
                put(buffer, k, i, get(work, recorded[k, 0], recorded[k, 1]))

        tiled = count - count % LANES
        for k in range(len(recorded)):
            for i in range(0, tiled, LANES):
                put_histories(buffer, k, i, out, rows, first + i)
            for i in range(tiled, count):
                for lane in range(LANES):
                    out[rows[lane], k, first + i] = buffer[k, i, lane]
