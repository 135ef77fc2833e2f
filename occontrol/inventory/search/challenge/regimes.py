"""The challengers that share a cycle among its regimes in another way."""

from itertools import groupby

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.ordering import Role
from occontrol.inventory.evaluation.replay import Replay
from occontrol.inventory.evaluation.simulator import Trials
from occontrol.inventory.search.challenge.moves import WORK
from occontrol.inventory.search.swarm.space import Space

REOPENINGS = 48  # of each run of empty phases, into each neighbour
FRESH = 0.3  # the share of those in which a value is drawn afresh
SPLITS = (0.5, 0.15)  # of the first or last regime; a price may turn anywhere within it
MOST_SHIFTED = 30  # phases; with more, one step more or less on a side gains next to nothing
# Times an equal share, for the reopenings that start a local solve. Only where the laws have
# corners can an equal split be stationary while a lopsided one gains.
PLAIN_SHARES = (1.0, 0.2, 0.2)


def shifts(replay: Replay) -> list[Trials]:
    """Plans that merge the first two regimes and split the last, or the other way round.

    Steps that follow a price which falls and then rises have a local optimum for each number of
    steps on either side. No move of one end leads from one of these to another.
    """
    simulator, count = replay.simulator, len(replay.solution.phases)
    free = sum(c.role in (Role.DURATION, Role.SHARE) for c in simulator.coordinates)
    if not 1 <= count - 1 <= free or replay.empty or count > MOST_SHIFTED:
        return []
    if count == 2 and all(k is None for k in simulator.counterparts(0, 1, [0]).values()):
        return []  # the two regimes are not alike
    plans = simulator.read(np.hstack([replay.shifted(share) for share in SPLITS]))
    return [simulator(plans[:, [k]]) for k in np.flatnonzero(np.isfinite(plans).all(axis=0))]


def reopenings(replay: Replay, space: Space) -> tuple[Array, list[int]]:
    """Plans in which each run of empty phases takes over part of a neighbour's work.

    Decisions that only empty phases use start from the neighbour's own, or else from zero, and are
    then varied or drawn afresh. The indices are those of plans that vary nothing: such a plan
    gains nothing itself, but a local solve from it sees any gain that there is.
    """
    count_of_phases, empty = len(replay.simulator.schedule.phases), set(replay.empty)
    runs = [
        list(run)
        for is_empty, run in groupby(range(count_of_phases), empty.__contains__)
        if is_empty
    ]
    count = int(np.clip(WORK // (2 * count_of_phases * max(len(runs), 1)), 2, REOPENINGS))
    plain = np.array(PLAIN_SHARES[: min(count, 3 if replay.simulator.has_corners else 1)])
    varied, exchanged = np.arange(count) >= len(plain), np.arange(count) % 3 == 2
    found, even = [np.zeros((len(space), 0))], []
    for run in runs:
        for donor in {run[0] - 1, run[-1] + 1} & set(range(count_of_phases)):
            phases = range(min(run[0], donor), max(run[-1], donor) + 1)
            shares = np.tile(0.003 ** space.random.random(count) / len(phases), (len(phases), 1))
            shares[:, ~varied] = plain / len(phases)
            # In every third plan the roles are exchanged, and the donor keeps the small share.
            taker = np.where(exchanged, phases.index(run[0]), phases.index(donor))
            shares[taker, np.arange(count)] += 1 - shares.sum(axis=0)
            plans = replay.simulator.read(replay.redivided(phases, donor, shares))
            if _renew(plans, replay, space, run, donor, (varied, exchanged)):
                even += [count * (len(found) - 1) + k for k in range(len(plain))]
            found.append(np.clip(plans, space.low, space.high))
    return np.hstack(found), even


def _renew(
    plans: Array,
    replay: Replay,
    space: Space,
    run: list[int],
    donor: int,
    kinds: tuple[Array, Array],
) -> bool:
    """Give new values to what only the empty phases use, and say whether there is any such."""
    random, count, drawn = space.random, plans.shape[1], space.draw(plans.shape[1])
    (varied, exchanged), renewed = kinds, False
    lent: list[list[int]] = []
    for phase in run:
        counterparts = replay.simulator.counterparts(phase, donor, replay.empty)
        for k, own in enumerate(space.coordinates):
            if (lender := counterparts.get(k)) is not None:
                steps = random.standard_normal(count) * 0.003 ** random.random(count) * varied
                plans[k] = plans[lender] * np.exp(steps)
                if phase == run[0]:
                    lent.append([k, lender])
            elif k in counterparts:
                plans[k, ::2] = space.origin[k]
            fills = own.role is Role.STOCK and phase in own.ends and own.copy is None
            if k in counterparts or fills:
                plans[k] = np.where(varied & (random.random(count) < FRESH), drawn[k], plans[k])
        renewed |= bool(counterparts)
    for pair in lent:
        plans[pair] = np.where(exchanged, plans[pair[::-1]], plans[pair])
    return renewed
