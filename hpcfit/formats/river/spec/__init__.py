"""The keys of a river model, which docs/river-models.md and docs/goals.md explain.

Numbers are in the model's own units. Tables and series are left as they come, for `read_model_table` and `read_series`.
"""
