class Infeasible(Exception):
    """The task is well formed, but no plan or no funnel was found for it."""


class BadPlan(ValueError):
    """A file that cannot be read as a plan."""


class BadTask(ValueError):
    """A task whose definition is wrong."""
