"""What a case may ask for and a dispatch cannot do. Each is refused by name. See also `policy_graph.check_chain`."""

from typing import Any

from hpcfit.formats.cobre.configuration import CONFIG
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.schema import nested_value

_EXCHANGE_FACTORS = "constraints/exchange_factors.json"


def refuse_unsupported(context: ReadContext, config: dict[str, Any] | None) -> None:
    """Note each feature of the case that a dispatch lacks: as an error for a dispatch, and as a warning otherwise."""
    if context.exists(_EXCHANGE_FACTORS):
        document = read_document(context, _EXCHANGE_FACTORS) or {}
        if any(value for key, value in document.items() if key != "$schema"):
            context.unsupported(_EXCHANGE_FACTORS, "", "exchange factors (give each block its row in line_bounds)")
    if nested_value(config, "policy", "boundary"):
        context.unsupported(CONFIG, "policy.boundary", "boundary cuts")
