"""Make the runs of experiments. A run that no seed can change is made once."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from psbench.experiments.experiment import Experiment
from psbench.runner.campaign import Runner
from psbench.runner.records import Failure, Record, Results


def run_experiments(
    runner: Runner, experiments: Iterable[Experiment], check: Callable[[], None] = lambda: None
) -> Results:
    runs = [run for experiment in experiments for run in experiment.runs()]
    results = runner.results([run for run in runs if run.seed == 0 or run.is_random], check)
    # Only a first run can tell whether a user's problem is random.
    more = [
        run
        for run in runs
        if run not in results and run.has_own_problem and _may_vary(results[replace(run, seed=0)])
    ]
    return results | runner.results(more, check) if more else results


def _may_vary(first: Record | Failure) -> bool:
    return isinstance(first, Failure) or first.has_drawn or not first.repeats
