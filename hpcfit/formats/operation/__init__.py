"""Sources of operating points, for `--around`.

`sources` tells what a path is. A solver's `simulation` and a case's `dispatch` are lists of `pieces`, which any rank
can read. A river's `series` and a `measured` table are read at once. `layout` is what all of them must know of the
study.
"""
