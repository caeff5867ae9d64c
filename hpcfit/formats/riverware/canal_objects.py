"""Carries a RiverWare canal over, if it joins two imported reservoirs by its Canal Flow Table."""

import numpy as np

from hpcfit.formats.riverware.draft import DraftObject, DraftTable
from hpcfit.formats.riverware.routes import Routes
from hpcfit.formats.riverware.source import SourceObject
from hpcfit.formats.riverware.workspace import SlotAddress, folded
from hpcfit.model.arrays import Floats


class CanalLeftOutError(Exception):
    """Says why a canal cannot be carried over."""


def convert_canal(source: SourceObject, routes: Routes) -> DraftObject:
    """Return a canal as a `canal`, and note its links in `routes`. Raises `CanalLeftOutError` if there can be none."""
    ends = {number: _reservoir_at(source, routes, f"Flow {number}") for number in (1, 2)}
    if ends[1] == ends[2]:
        raise CanalLeftOutError("both of its ends are linked to one reservoir")
    method = source.method("Canal Flow")
    if method and "table" not in method:
        raise CanalLeftOutError("its method takes the flow from no table")
    rows = _head_flow_rows(source)

    for number, name in ends.items():
        routes.mark_followed(SlotAddress(source.name, f"Flow {number}"), SlotAddress(name, "Canal Flow"))
        routes.mark_followed(SlotAddress(source.name, f"Elevation {number}"), SlotAddress(name, "Pool Elevation"))
        routes.joined_by_canal.add(name)
    draft = DraftObject("canal", source.name)
    draft.put("between", list(ends.values()))
    draft.put("head_flow", DraftTable(rows, {"lower_elevation": "length", "head": "length", "flow": "flow"}))
    return draft


def _reservoir_at(source: SourceObject, routes: Routes, slot: str) -> str:
    partners = routes.partners(source.name, slot)
    if len(partners) != 1 or partners[0].owner not in routes.imported or folded(partners[0].slot) != "canalflow":
        raise CanalLeftOutError(f"its {slot} is not linked to the Canal Flow of one reservoir")
    (partner,) = partners
    if len(routes.partners(partner.owner, partner.slot)) > 1:
        raise CanalLeftOutError(f"the Canal Flow of {partner.owner} has other links too")
    return partner.owner


def _head_flow_rows(source: SourceObject) -> Floats:
    """Return the table in order, with a row of no head and no flow for each lower level that lacks one."""
    rows = source.table("Canal Flow Table", ["length", "length", "flow"])
    if rows is None:
        raise CanalLeftOutError("its Canal Flow Table is missing or empty")
    at_rest = [(level_m, 0.0, 0.0) for level_m in np.unique(rows[:, 0])]
    rows = np.unique(np.vstack([rows, at_rest]), axis=0)
    for level_m, _, _ in at_rest:
        _, heads_m, flows_m3s = rows[rows[:, 0] == level_m].T
        is_rising = (np.diff(heads_m) > 0).all() and (np.diff(flows_m3s) >= 0).all()
        if heads_m[0] < 0 or not is_rising or flows_m3s[-1] <= 0:
            raise CanalLeftOutError("in its Canal Flow Table, the flow does not rise from 0 with the head")
    return np.asarray(rows)
