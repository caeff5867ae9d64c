"""Follows the links of a workspace, to find where each imported object sends its water and what else reaches it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from hpcfit.formats.riverware.draft import Omission
from hpcfit.formats.riverware.source import SourceObject
from hpcfit.formats.riverware.workspace import SlotAddress, Workspace, folded
from hpcfit.model.arrays import Floats
from hpcfit.model.units import Quantity

_OUTFLOW_SLOTS = ("outflow", "gageoutflow")
# A link to one of these only tells another object how things stand.
_REPORTED_SLOTS = ("availablefordiversion", "poolelevation", "storage", "previousstorage", "power", "energy", "spill")
_ROUNDING = 1e-9  # of a flow; the file keeps results to about 12 digits


class Routes:
    """The links between objects. Asking what arrives at a slot turns its links into routes of the river model.

    Attributes
    ----------
    sources
        Every object of the workspace, by name.
    imported
        The names of those that the river model has.
    downstream, diversion_to
        The routes that have been made so far.
    joined_by_canal
        The reservoirs whose Canal Flow comes from an imported canal.
    """

    def __init__(self, workspace: Workspace, sources: Mapping[str, SourceObject], imported: set[str]) -> None:
        self.sources = sources
        self.imported = imported
        self.downstream: dict[str, str] = {}
        self.diversion_to: dict[str, str] = {}
        self.joined_by_canal: set[str] = set()
        self._links = list(_links_without_aggregates(workspace))
        self._followed: set[frozenset[SlotAddress]] = set()
        self._partners: dict[SlotAddress, list[SlotAddress]] = defaultdict(list)
        for one, other in self._links:
            self._partners[_key(one)].append(other)
            self._partners[_key(other)].append(one)

    def partners(self, name: str, slot: str) -> list[SlotAddress]:
        """Return the slots that this one is linked to."""
        return self._partners.get(_key(SlotAddress(name, slot)), [])

    def mark_followed(self, one: SlotAddress, other: SlotAddress) -> None:
        """Record that the river model has this link."""
        self._followed.add(frozenset((_key(one), _key(other))))

    def given(self, source: SourceObject, slot: str, quantity: Quantity) -> Floats | None:
        """Return a slot's stored values or, if it has none, the sum of those that it is linked to."""
        values = source.series(slot, quantity)
        if values is None:
            return self._total(self.partners(source.name, slot), quantity)
        return values

    def arrivals(self, source: SourceObject, slot: str, is_required: bool = False) -> Floats:
        """Route to this object each imported flow that is linked to the slot, and return the rest as a series."""
        here = SlotAddress(source.name, slot)
        routed, others = [], []
        for partner in self.partners(source.name, slot):
            if self._route_outflow(partner, here) or self._route_diversion(partner, here):
                routed.append(partner)
            else:
                others.append(partner)
        if routed and not others:
            return np.zeros(source.workspace.timeline.count)

        rest_m3s = self._unrouted_part(source, slot, routed, others) if routed else self.given(source, slot, "flow")
        if is_required or others:
            return source.filled(slot, rest_m3s)
        return source.series_or_zero(slot, "flow")

    def diversion(self, source: SourceObject) -> Floats:
        """Return what is taken from an object."""
        if self.partners(source.name, "Diversion"):
            taken_m3s = source.filled("Diversion", self.given(source, "Diversion", "flow"))
        else:
            taken_m3s = source.series_or_zero("Diversion", "flow")
        return source.not_negative("Diversion", taken_m3s)

    def _route_outflow(self, partner: SlotAddress, here: SlotAddress) -> bool:
        is_outflow = partner.owner in self.imported and folded(partner.slot) in _OUTFLOW_SLOTS
        if not is_outflow or partner.owner in self.downstream:
            return False
        self.downstream[partner.owner] = here.owner
        self.mark_followed(partner, here)
        return True

    def _route_diversion(self, partner: SlotAddress, here: SlotAddress) -> bool:
        """Route a diversion that is linked to this slot, directly or through a diversion object."""
        intake, outlet = partner, here
        if folded(self.sources[partner.owner].kind) == "diversionobject" and folded(partner.slot) == "outflow":
            intakes = self.partners(partner.owner, "Diversion")
            if len(intakes) != 1:
                return False
            (intake,) = intakes
            outlet = SlotAddress(partner.owner, "Diversion")
        is_diversion = intake.owner in self.imported - {here.owner} and folded(intake.slot) == "diversion"
        if not is_diversion or len(self.partners(intake.owner, intake.slot)) != 1:
            return False
        self.diversion_to[intake.owner] = here.owner
        self.mark_followed(partner, here)
        self.mark_followed(intake, outlet)
        return True

    def _unrouted_part(
        self, source: SourceObject, slot: str, routed: list[SlotAddress], others: list[SlotAddress]
    ) -> Floats | None:
        """Return what the other links bring. The stored total tells a source from a slot that only copies it."""
        total_m3s = source.series(slot, "flow")
        routed_m3s = self._total(routed, "flow")
        if total_m3s is None or routed_m3s is None:
            return self._total(others, "flow")
        rest_m3s = total_m3s - routed_m3s
        rest_m3s[np.abs(rest_m3s) <= _ROUNDING * np.abs(total_m3s)] = 0.0
        return rest_m3s

    def _total(self, addresses: list[SlotAddress], quantity: Quantity) -> Floats | None:
        """Add up stored series. There is no total if any of them is missing."""
        parts = [self.sources[address.owner].series(address.slot, quantity) for address in addresses]
        stored = [part for part in parts if part is not None]
        if not stored or len(stored) < len(parts):
            return None
        return np.asarray(np.sum(stored, axis=0))

    def omissions(self) -> Iterator[Omission]:
        """Yield each link of an imported object that the river model does not have."""
        for one, other in self._links:
            if frozenset((_key(one), _key(other))) in self._followed:
                continue
            for here, there in ((one, other), (other, one)):
                if here.owner in self.imported:
                    yield Omission("link", here.owner, f"{here.slot} to {there}", self._consequence(here))

    def _consequence(self, here: SlotAddress) -> str:
        slot = folded(here.slot)
        if slot in _OUTFLOW_SLOTS:
            return "" if here.owner in self.downstream else "the water leaves the model"
        if slot in _REPORTED_SLOTS or slot.startswith("previous"):
            return ""
        return "the slot keeps its stored values, whatever the releases are"

    def river_order(self) -> list[str]:
        """Return the imported objects basin by basin, each after all that flow into it."""
        names = [name for name in self.sources if name in self.imported]
        feeders = defaultdict(list)
        for name in names:
            feeders[self.downstream.get(name)].append(name)
        downstream_first = []
        waiting = list(feeders[None])
        while waiting:
            name = waiting.pop()
            downstream_first.append(name)
            waiting += feeders[name]
        on_cycles = sorted(self.imported - set(downstream_first))  # the check of the model names these
        return [*reversed(downstream_first), *on_cycles]


def _key(address: SlotAddress) -> SlotAddress:
    return SlotAddress(address.owner, folded(address.slot))


def _links_without_aggregates(workspace: Workspace) -> Iterator[tuple[SlotAddress, SlotAddress]]:
    """Yield each link once. An aggregate reach gives way to its members, which pass their water on in order."""
    links = list(workspace.links)
    member_slots = {}
    for aggregate in workspace.objects.values():
        if folded(aggregate.kind) != "aggreach":
            continue
        members = [name for name in workspace.objects if name.startswith(f"{aggregate.name}:")]
        if members:
            member_slots[SlotAddress(aggregate.name, "inflow")] = SlotAddress(members[0], "Inflow")
            member_slots[SlotAddress(aggregate.name, "outflow")] = SlotAddress(members[-1], "Outflow")
        links += [(SlotAddress(upper, "Outflow"), SlotAddress(lower, "Inflow")) for upper, lower in pairwise(members)]

    seen = set()
    for ends in links:
        one, other = (member_slots.get(_key(end), end) for end in ends)
        keys = frozenset((_key(one), _key(other)))
        if len(keys) == 2 and keys not in seen:
            seen.add(keys)
            yield one, other
