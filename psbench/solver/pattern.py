"""The algorithm of section 2 of the paper."""

from psbench.solver.jit import call_hook, entry_point, inlined
from psbench.solver.moves import lowest_candidate, move
from psbench.solver.poll import poll
from psbench.solver.selection import select
from psbench.solver.state import CONVERGED, REPORT, RUNNING, Search
from psbench.solver.steps import adjust_steps, refine


@entry_point
def pattern_search(search: Search) -> None:
    """Iterate to the end, or to a pause that variant M has asked for."""
    run = search.run
    while run.state == RUNNING:
        poll(search)  # 2(a)
        lowest = lowest_candidate(search)
        chosen = select(search)  # 2(b)
        move(search, chosen, lowest)  # 2(d)
        if run.probing:
            return
        adjust_steps(search, chosen)  # 2(c)
        run.iterations += 1

        run.at_minimizer = chosen == 0 and run.state == RUNNING
        if run.at_minimizer and run.highest_level <= run.stop_level:  # 3
            run.state = CONVERGED
        _report_if_due(search)
        if run.at_minimizer and run.state == RUNNING:
            refine(search)  # 4
        if run.calls >= run.next_pause:
            return


@inlined
def _report_if_due(search: Search) -> None:
    """A report sums all the elements, so it waits until enough calls have paid for that."""
    run = search.run
    is_finest = run.at_minimizer and run.highest_level < run.finest_reported
    if is_finest:
        run.finest_reported = run.highest_level
    if is_finest or run.calls >= run.next_report or run.f <= run.f_target:
        run.f = 0.0
        for value in search.current.values:
            run.f += value
        call_hook(run.hook, REPORT)
