"""The rules of docs/reproduction.md, written for clarity, with none of the engine's bookkeeping."""

import numpy as np


def _sum(values):
    total = 0.0
    for value in values:
        total += value
    return total


def solve(elements, x0, variant, tol, twice_from=2, unreversed=None, accepts=None):
    """Returns x, itn and the element calls. From `twice_from` variables on, poll twice.

    Two departures test explanations of the paper's figures: no step is reversed at the itn
    `unreversed`, and a trial is kept if `accepts(itn, increment)`, although it gains nothing.
    """
    users = [
        tuple(i for i, (_, indices) in enumerate(elements) if j in indices or "O" in variant)
        for j in range(len(x0))
    ]
    lists = sorted(set(users), key=lambda each: (len(each), each))
    subspaces = [[j for j, own in enumerate(users) if own == each] for each in lists]

    def values_at(point, chosen):
        return [elements[i][0](point[list(elements[i][1])]) for i in chosen]

    def interacting(p):
        return {other for other, each in enumerate(lists) if set(each) & set(lists[p])}

    x, h = np.array(x0, float), np.ones(len(x0))
    calls, itn, count, stale = len(elements), 1, 0, set(range(len(lists)))
    again = set()
    while True:
        itn, count, candidates = itn + 1, count + 1, {}
        polled = stale | again
        again = {p for p in stale if "R" in variant and len(subspaces[p]) >= twice_from}
        for p in sorted(polled):
            best, before = 0.0, _sum(values_at(x, lists[p]))
            for moved, sign in [*(([j], 1) for j in subspaces[p]), (subspaces[p], -1)]:
                trial = x.copy()
                trial[moved] += sign * h[moved]
                calls += len(lists[p])
                increment = _sum(values_at(trial, lists[p])) - before
                if increment < best or (best == 0 and accepts and accepts(itn, increment)):
                    best = increment
                    candidates[p] = (
                        increment / len(lists[p]) if "G" in variant else 0,
                        moved,
                        sign,
                    )
        stale, doubled, cap = set(), [], 128 * abs(h).min()
        for p in sorted(candidates, key=lambda p: (candidates[p][0], p)):
            if p not in stale:
                _, moved, sign = candidates[p]
                x[moved] += sign * h[moved]
                stale |= interacting(p)
                doubled += moved if count % 3 == 0 else []
        h[doubled] = np.sign(h[doubled]) * np.minimum(2 * abs(h[doubled]), cap)
        if "R" in variant and itn != unreversed:
            h[[j for each in subspaces if len(each) > 1 for j in each if j not in doubled]] *= -1
        if not candidates:
            if abs(h).max() < tol:
                return x, itn, calls
            count, halved = 0, abs(h) == abs(h).max()
            h[halved] /= 2
            stale = set().union(
                *(interacting(p) for p, s in enumerate(subspaces) if halved[s].any())
            )
