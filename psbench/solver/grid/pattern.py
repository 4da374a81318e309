"""The algorithm of section 2 of the paper."""

from psbench.solver.compiling.native import call_hook, pointers
from psbench.solver.compiling.tiers import HotLoop, step
from psbench.solver.grid.descent import has_clear_gain, reorder_total, total
from psbench.solver.grid.moves import move
from psbench.solver.grid.poll import poll
from psbench.solver.grid.selection import select
from psbench.solver.grid.state import ITERATED, POLLED, REPORT, Grid
from psbench.solver.grid.steps import adjust_steps, refine


@HotLoop
def iterate(state: Grid, iterations: int) -> None:
    """Make this many iterations, unless the run ends first."""
    grid = pointers(state)
    progress, account = grid.progress, grid.channel.account
    for _ in range(iterations):
        progress.polled = poll(grid)  # 2(a)
        _show(grid, POLLED)
        progress.chosen, lowest = select(grid, progress.polled)  # 2(b)
        has_descended = _move_and_test(grid, progress.chosen, lowest)  # 2(d)
        adjust_steps(grid, progress.chosen, has_descended)  # 2(c)
        progress.iterations += 1

        progress.at_minimizer = not has_descended and not account.is_halted
        is_finest = grid.steps.counts.highest_level <= grid.rules.stop_level
        progress.has_converged = progress.at_minimizer and is_finest  # 3
        _report_if_due(grid)
        is_over = progress.has_converged or account.is_halted
        if progress.at_minimizer and not is_over:
            refine(grid)  # 4
        _show(grid, ITERATED)
        if is_over:
            return


@step
def _show(grid: Grid, event: int) -> None:
    if grid.rules.is_watched:
        call_hook(grid.channel.account.hook, event)


@step
def _move_and_test(grid: Grid, chosen: int, lowest: int) -> bool:
    """Make the chosen moves, which stay in any case, and say whether they count as descent."""
    is_clear = has_clear_gain(grid, chosen)
    needs_total = grid.rules.trusts_total and not is_clear
    previous_f = total(grid) if needs_total else 0.0
    move(grid, chosen, lowest)
    reorder_total(grid, chosen)
    return total(grid) < previous_f if needs_total else is_clear


@step
def _report_if_due(grid: Grid) -> None:
    """A report sums all the elements, so it waits until enough calls have paid for that."""
    progress, account, moves = grid.progress, grid.channel.account, grid.moves
    is_new = progress.at_minimizer and grid.steps.counts.highest_level < progress.finest_reported
    if is_new:
        progress.finest_reported = grid.steps.counts.highest_level
    if is_new or account.calls >= progress.next_report or moves.counts.f <= progress.f_target:
        f = 0.0
        for element in range(grid.rules.q):
            f += moves.current.values[element]
        moves.counts.f = f
        call_hook(account.hook, REPORT)
