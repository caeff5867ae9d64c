"""The dispatch of a hydro-thermal system by cost.

Start at `problem`. A system is a list of components, each of which has a module in `components`. `scheduling` has them
build one LP (`cost_lp`). Each of the `rounds` solves it (`horizon`), checks it against the exact physics (`replay`,
`true_cost`), and makes the planes for the next (`refit`). `scenarios` does so for each course of the inflows.

Arrays have one row for each entity, in order of id. Their columns are the stages ("by stage"), or the blocks of all
stages in turn ("by block"). A variable named `plant`, `bus`, `stage` or `block` is a position in such an array, and
one that ends in `_id` is the id that the case gives it.
"""
