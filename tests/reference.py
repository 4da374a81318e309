"""The rules of docs/reproduction.md, written for clarity, with none of the engine's bookkeeping."""

import numpy as np


def _sum(values):
    total = 0.0
    for value in values:
        total += value
    return total


def solve(elements, x0, variant, tol, twice_from=2, descent="either"):
    """Returns x, itn and the element calls. From `twice_from` variables on, poll twice."""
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
    again, f = set(), _sum(values_at(x, range(len(elements))))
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
                if increment < best:
                    best, is_clear = increment, -increment > 1e-15 * abs(before)
                    rank = increment / len(lists[p]) if "G" in variant else 0
                    candidates[p] = (rank, moved, sign, is_clear)
        stale, chosen, taken, cap = set(), [], [], 128 * abs(h).min()
        for p in sorted(candidates, key=lambda p: (candidates[p][0], p)):
            if p not in stale:
                _, moved, sign, _ = candidates[p]
                x[moved] += sign * h[moved]
                stale, chosen, taken = stale | interacting(p), [*chosen, p], taken + moved
        others = [i for i in range(len(elements)) if not any(i in lists[p] for p in chosen)]
        sums = [_sum(values_at(x, lists[p])) for p in chosen]
        previous_f, f = f, _sum(sums + values_at(x, others))
        has_descended = {
            "total": f < previous_f,
            "either": f < previous_f or any(candidates[p][3] for p in chosen),
            "increment": bool(chosen),
        }[descent]
        doubled = taken if has_descended and count % 3 == 0 else []
        h[doubled] = np.sign(h[doubled]) * np.minimum(2 * abs(h[doubled]), cap)
        if "R" in variant:
            h[[j for each in subspaces if len(each) > 1 for j in each if j not in doubled]] *= -1
        if not has_descended:
            if abs(h).max() < tol:
                return x, itn, calls
            count, halved = 0, abs(h) == abs(h).max()
            h[halved] /= 2
            stale = stale.union(
                *(interacting(p) for p, s in enumerate(subspaces) if halved[s].any())
            )
