"""`config.json`. Little of it bears on a dispatch, and the rest steers only the solver's algorithm."""

from typing import Any

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.schema import nested_value
from hpcfit.model.faults import suggest

CONFIG = "config.json"
_MODELING_KEYS = {"cost_scale_factor", "inflow_non_negativity", "inflow_residual"}


def read_config(context: ReadContext) -> dict[str, Any] | None:
    """Return the file's JSON, or None if it is absent or faulty."""
    return read_document(context, CONFIG) if context.exists(CONFIG) else None


def scheme_of(config: dict[str, Any] | None, quantity: str) -> Any:
    """Return how the solver's training draws "inflow", "load" or "ncs", or None if the case does not say."""
    return nested_value(config, "training", "scenario_source", quantity, "scheme")


def read_inflow_method(context: ReadContext, config: dict[str, Any] | None) -> str | None:
    """Return the case's way of handling negative inflows, or None if it leaves that to its solver."""
    from hpcfit.hydrothermal.components.hydros.data import INFLOW_METHODS  # only a dispatch loads the components

    modeling = nested_value(config, "modeling")
    if isinstance(modeling, dict):
        for key in sorted(modeling.keys() - _MODELING_KEYS):
            context.warn(CONFIG, f"modeling.{key}", f'the unknown key "{key}" is ignored')
    given = nested_value(modeling, "inflow_non_negativity", "method")
    if not given:
        return None
    method = str(given)
    if method not in INFLOW_METHODS:
        place = "modeling.inflow_non_negativity.method"
        context.error(CONFIG, place, "unknown value", found=method, expected=suggest(method, INFLOW_METHODS))
    return method
