"""What Cobre can model and the deterministic dispatch cannot. Each is refused by name."""

from typing import Any

from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.solver import DEFICIT_DEPTHS
from hpcfit.formats.cobre.stages import STAGES
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.schema import nested_value
from hpcfit.formats.tables import find_table

CONFIG = "config.json"
# Each file, and the feature that it stands for
_UNSUPPORTED_LISTS = {
    "system/pumping_stations.json": "pumping",
    "system/energy_contracts.json": "energy contracts",
    "system/non_controllable_sources.json": "non-controllable sources",
    "constraints/exchange_factors.json": "exchange factors (give each block its row in line_bounds)",
    "post_study_stages.json": "post-study stages",
}
_UNSUPPORTED_TABLES = {
    DEFICIT_DEPTHS: "deficit depths by stage or block",
}


def refuse_unsupported(case: Case, config: dict[str, Any] | None) -> None:
    """Note each feature of the case that a dispatch lacks: as an error for a dispatch, and as a warning otherwise."""
    _refuse_files(case.context)
    _refuse_stage_features(case)
    if nested_value(config, "policy", "boundary"):
        case.context.unsupported(CONFIG, "policy.boundary", "boundary cuts")


def _refuse_files(context: ReadContext) -> None:
    """Refuse the tables that exist, and the JSON files that list anything."""
    for file, feature in _UNSUPPORTED_LISTS.items():
        if not context.exists(file):
            continue
        document = read_document(context, file) or {}
        if any(value for key, value in document.items() if key != "$schema"):
            context.unsupported(file, "", feature)
    for stem, feature in _UNSUPPORTED_TABLES.items():
        for file in find_table(context, stem):
            context.unsupported(file, "", feature)


def _refuse_stage_features(case: Case) -> None:
    context = case.context
    for key in ("post_study_thermal_stages", "post_study_water_stages"):
        if case.stages.document.get(key):
            context.unsupported(STAGES, key, "post-study stages")
