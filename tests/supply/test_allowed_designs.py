"""A problem admits the designs that it proposes itself, and no others."""

from tests.supply.test_contract import every_responsive_problem, solved_for_riders


@every_responsive_problem
def test_the_optimum_and_its_neighbours_are_admitted_at_the_same_cost(name):
    problem, optimum = solved_for_riders(name)
    for design in [optimum.design, *list(problem.neighbours(optimum.design))[::3]]:
        before, after = problem.evaluate(design), problem.evaluate(problem.admitted(design))
        assert abs(after.objective - before.objective) <= 1e-9 * abs(before.objective)
