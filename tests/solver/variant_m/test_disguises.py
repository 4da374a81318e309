"""M on convex problems in disguise, where any success away from the minimum is false."""

import pytest

from benchmarks.scoreboard import referee
from benchmarks.scoreboard.cases import Case
from problems.disguises.convex import Disguise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_sample_of_convex_problems_in_disguise():
    outcomes = []
    for seed in range(1000, 1030):
        given = Disguise(seed).problem()
        outcomes.append(referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome)
    assert not {"false", "endless"} & set(outcomes)
    assert outcomes.count("right") >= 0.64 * len(outcomes)


def test_no_variable_takes_the_whole_trust_region_under_constraints():
    given = Disguise(1018).problem()
    run = referee.run(Case(given, given._twin, 1.0, is_convex=True))
    assert run.outcome == "right" and run.calls < 2500


@pytest.mark.parametrize("seed", [24, 139, 768])
def test_noise_does_not_let_a_kink_or_a_curved_valley_pass_for_a_minimum(seed):
    given = Disguise(seed).problem()
    assert referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome != "false"


@pytest.mark.parametrize("seed", [6027, 6275])
def test_a_distant_tangent_does_not_close_the_way_along_a_curved_kink(seed):
    given = Disguise(seed).problem()  # convex only in the logarithms of its variables
    assert referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome != "false"


def test_multipliers_that_overflow_on_a_pass_or_fail_constraint_raise_no_error():
    given = Disguise(30120).problem()
    assert referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome != "false"
