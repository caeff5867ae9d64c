"""Turns a RiverWare workspace into the objects of a river model, and lists all that is left out.

`_CONVERTERS` lists the kinds of object that are carried over, besides canals. What any other object takes from these,
or gives them, becomes a given series of its stored values.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from hpcfit.formats.context import UnreadableError
from hpcfit.formats.riverware.canal_objects import CanalLeftOutError, convert_canal
from hpcfit.formats.riverware.channel_objects import convert_inline_plant, convert_junction, convert_reach
from hpcfit.formats.riverware.draft import DraftObject, Omission
from hpcfit.formats.riverware.reservoir_objects import convert_reservoir
from hpcfit.formats.riverware.routes import Routes
from hpcfit.formats.riverware.source import SourceObject
from hpcfit.formats.riverware.workspace import Workspace, folded
from hpcfit.model.limits import MAX_PLANT_STAGES

# By the folded name of the kind
_CONVERTERS: dict[str, Callable[[SourceObject, Routes], DraftObject]] = {
    "storagereservoir": convert_reservoir,
    "levelpowerreservoir": convert_reservoir,
    "slopepowerreservoir": convert_reservoir,
    "pumpedstorage": convert_reservoir,
    "reach": convert_reach,
    "confluence": convert_junction,
    "streamgage": convert_junction,
    "controlpoint": convert_junction,
    "inlinepower": convert_inline_plant,
}


@dataclass(frozen=True, kw_only=True)
class ConvertedModel:
    """A workspace as a river model.

    Attributes
    ----------
    workspace, sources
        What the file holds, and each of its objects by name.
    drafts
        The objects of the river model, upstream first.
    omissions
        All that is left out.
    """

    workspace: Workspace
    sources: Mapping[str, SourceObject]
    drafts: list[DraftObject]
    omissions: list[Omission]


def convert_workspace(workspace: Workspace) -> ConvertedModel:
    """Convert every object that a river model can have. Raises `UnreadableError` if one is damaged."""
    sources = {name: SourceObject(stored, workspace) for name, stored in workspace.objects.items()}
    imported = [source for source in sources.values() if folded(source.kind) in _CONVERTERS]
    if not imported:
        raise UnreadableError("the model has no reservoir, reach, confluence, gage, control point or inline plant")
    if len(imported) * workspace.timeline.count > MAX_PLANT_STAGES:
        raise UnreadableError(f"the model has more objects × steps than the limit of {MAX_PLANT_STAGES:,}")

    routes = Routes(workspace, sources, {source.name for source in imported})
    canals, reasons = _convert_canals(sources, routes)
    by_name = {source.name: _CONVERTERS[folded(source.kind)](source, routes) for source in imported}
    drafts = [_with_routes(by_name[name], routes) for name in routes.river_order()]
    drafts += canals

    kept = {draft.name for draft in drafts}
    left_out = [source for name, source in sources.items() if name not in kept]
    omissions = [Omission("object", source.name, source.kind, reasons.get(source.name, "")) for source in left_out]
    for draft in drafts:
        omissions += sources[draft.name].omissions()
    omissions += routes.omissions()
    omissions += _rule_sets(workspace)
    return ConvertedModel(workspace=workspace, sources=sources, drafts=drafts, omissions=omissions)


def _convert_canals(sources: Mapping[str, SourceObject], routes: Routes) -> tuple[list[DraftObject], dict[str, str]]:
    """Return the canals that are carried over, and why each of the others is not."""
    canals, reasons = [], {}
    for source in sources.values():
        if folded(source.kind) != "canal":
            continue
        try:
            canals.append(convert_canal(source, routes))
        except CanalLeftOutError as reason:
            reasons[source.name] = f"{reason}, so its reservoirs keep their stored Canal Flow"
    return canals, reasons


def _with_routes(draft: DraftObject, routes: Routes) -> DraftObject:
    """Put the keys that say where the water goes before all others."""
    routed = DraftObject(draft.kind, draft.name, comments=draft.comments)
    routed.put("downstream", routes.downstream.get(draft.name))
    routed.put("diversion_to", routes.diversion_to.get(draft.name))
    routed.values |= draft.values
    return routed


def _rule_sets(workspace: Workspace) -> Iterator[Omission]:
    for rule_set in workspace.rule_sets:
        counts = {"rule": rule_set.rule_count, "function": rule_set.function_count}
        sizes = [f"{count} {noun}" + ("" if count == 1 else "s") for noun, count in counts.items() if count]
        if sizes:
            yield Omission("rule set", rule_set.name, " and ".join(sizes))
