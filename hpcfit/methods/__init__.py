"""Ways to make planes, and the one measure of their error.

A method is a module with these names:

    REVISION                   raised whenever the same task would give other bits
    prepare(tasks, settings)   fills in its own settings, and clears those that it does not use
    cost(tasks)                estimated seconds for each task
    fit(tasks, numbers) -> (outcomes, planes)

`tasks` and `outcomes` are arrays of `records.TASK` and `records.OUTCOME`. `numbers` holds the packed plants
and options that the tasks point into. `planes` holds each task's planes in turn, upper before lower.
A task's result depends on its own record and numbers alone.
"""

METHODS = ("hull", "optimal", "surface", "piecewise", "line", "tangent", "coefficient")
AROUND = "around"  # the module that `optimal` hands a set with operating points to; no user names it
TUNABLE_METHODS = ("hull", "optimal")  # those that take a budget of planes
