"""The physics of a river model, from step to step."""
