"""A prediction of your own is a function of the solution."""


def lift(solution):
    """How far the town's pump must raise its water, to a tank at 120 m."""
    return 120 - solution.head([503100, 4801900])
