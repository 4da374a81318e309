"""python -m benchmarks.scoreboard [--record] [--show] [PART OF A TITLE]..."""

import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from statistics import geometric_mean

import click
from threadpoolctl import threadpool_limits

from benchmarks.common import show, show_machine
from benchmarks.scoreboard import referee, ripples
from benchmarks.scoreboard.cases import CLASSES, cases_of
from benchmarks.scoreboard.kinks import KINKS
from benchmarks.scoreboard.rewritings import EASY, Rewritten

BASELINE = Path(__file__).with_name("baseline.json")
FAMILIES = {"Easy, and rewritten": EASY, "Kinks, from beside one": KINKS}
RIPPLES = "Ripples on shared variables"
TITLES = [*FAMILIES, RIPPLES, *CLASSES]


def _names(title: str) -> list[str]:
    if family := FAMILIES.get(title):
        return [Rewritten(seed, family).title for seed in family.seeds]
    if title == RIPPLES:
        return [str(seed) for seed in ripples.SEEDS]
    return list(cases_of(title))


def _run(title: str, name: str) -> referee.Run:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if family := FAMILIES.get(title):
            return Rewritten(int(name.split()[0]), family).run()
        if title == RIPPLES:
            return ripples.Rippled(int(name)).run()
        return referee.run(cases_of(title)[name]())


def _figures(runs: list[referee.Run]) -> dict[str, int]:
    counts = {each: sum(run.outcome == each for run in runs) for each in referee.OUTCOMES}
    return {"runs": len(runs), **counts, "calls": round(geometric_mean(run.calls for run in runs))}


@click.command()
@click.argument("titles", nargs=-1)
@click.option("--record", is_flag=True, help="Make these figures the baseline.")
@click.option("--show", "shows_runs", is_flag=True, help="List each run that is not right.")
def main(titles: tuple[str, ...], record: bool, shows_runs: bool) -> None:
    """Run the classes whose titles hold one of these texts, or else all."""
    baseline = json.loads(BASELINE.read_text(encoding="utf-8")) if BASELINE.exists() else {}
    chosen = [each for each in TITLES if not titles or any(part in each for part in titles)]
    if not chosen:
        raise click.UsageError(f"no class has such a title; choose from {'; '.join(TITLES)}")
    show_machine()
    figures = {}
    with ProcessPoolExecutor() as pool:
        pending = {title: pool.map(_run, repeat(title), _names(title)) for title in chosen}
        for title, results in pending.items():
            figures[title] = _figures(runs := list(results))
            for name, run in zip(_names(title), runs, strict=True):
                if shows_runs and run.outcome != "right":
                    print(f"{title}: {name}: {run.outcome} after {run.calls:.0f} ({run.detail})")

    def cell(title: str, column: str) -> str:
        now, before = figures[title][column], baseline.get(title, {}).get(column)
        return f"{now}" + f" ({before})" * (before not in (None, now))

    columns = list(figures[chosen[0]])
    rows = [[title, *(cell(title, column) for column in columns)] for title in chosen]
    show("Variant M, with the baseline in parentheses where it differs", ["class", *columns], rows)
    if record:
        text = json.dumps(baseline | figures, indent=1, ensure_ascii=False)
        BASELINE.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
