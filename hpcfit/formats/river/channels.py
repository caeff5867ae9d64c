"""Reads the objects that pass water on without a pool: reaches, confluences and inline plants."""

import math

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.given_flows import read_return_flow
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.nodes import PointRange, read_bounds, read_diversion, read_points_by_slot
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.channels import InlinePlantSpec, ReachSpec
from hpcfit.formats.river.spec.common import NodeSpec
from hpcfit.formats.river.timeline import duration_h
from hpcfit.model.arrays import Floats
from hpcfit.model.limits import MAX_STEPS
from hpcfit.river.curves import lag_response
from hpcfit.river.objects.inline_plant import InlinePlant
from hpcfit.river.objects.reach import Reach


def read_reaches(entries: ObjectEntries[ReachSpec], parts: RiverParts) -> None:
    """Add the model's reaches to `parts`."""
    for fields, spec in entries:
        parts.nodes[fields.owner] = _read_reach(fields, spec)


def read_confluences(entries: ObjectEntries[NodeSpec], parts: RiverParts) -> None:
    """Add the model's confluences to `parts`, each as a reach that does nothing to its water."""
    for fields, spec in entries:
        as_reach = ReachSpec(downstream=spec.downstream, inflow=spec.inflow, bounds=spec.bounds)
        parts.nodes[fields.owner] = _read_reach(fields, as_reach)


def read_inline_plants(entries: ObjectEntries[InlinePlantSpec], parts: RiverParts) -> None:
    """Add the model's inline plants to `parts`."""
    for fields, spec in entries:
        plant = _read_inline_plant(fields, spec)
        if plant is not None:
            parts.nodes[fields.owner] = plant


def _read_reach(fields: FieldReader, spec: ReachSpec) -> Reach:
    bounds = read_bounds(fields, spec.bounds)
    response = _read_response(fields, spec)
    earlier_inflows = _earlier_inflows(fields, spec, count=len(response) - 1)
    return Reach(
        name=fields.owner,
        downstream=spec.downstream,
        inflow_m3s=read_series(fields, "inflow", spec.inflow, "flow"),
        bounds=bounds,
        points={},
        diversion_m3s=read_diversion(fields, spec.diversion, bounds),
        diversion_to=spec.diversion_to,
        response=response,
        earlier_inflow_m3s=earlier_inflows * fields.flow_sizes_before_run(len(earlier_inflows), "initial_inflow"),
        local_inflow_m3s=read_series(fields, "local_inflow", spec.local_inflow, "flow"),
        flow_factor=spec.flow_factor,
        gain_m3s=read_series(fields, "gain", spec.gain, "flow"),
        min_bypass_m3s=read_series(fields, "min_bypass", spec.min_bypass, "flow", least=0),
        return_flow_m3s=read_return_flow(fields, spec.return_flow, bounds),
    )


def _read_response(fields: FieldReader, spec: ReachSpec) -> Floats:
    """Return the shares of an inflow that leave the reach in its own step, the next, and so on."""
    if spec.impulse_response is None:
        return lag_response(_read_lag_steps(fields, spec.lag))
    if spec.lag is not None:
        fields.error("lag", "impulse_response is given too; keep one")
    total = math.fsum(spec.impulse_response)
    if abs(total - 1) > 1e-6:
        cause = "the coefficients do not add up to 1, so water would be made or lost"
        fields.error("impulse_response", cause, found=total, expected="1, with any loss in flow_factor")
    return np.array(spec.impulse_response)


def _read_lag_steps(fields: FieldReader, lag: float | str | None) -> float:
    if not lag:
        return 0.0
    steps = _span_in_steps(lag, fields.timeline.hours) if isinstance(lag, str) else lag
    if steps is None or steps > MAX_STEPS:
        expected = 'a count of steps or, with steps of one length, a span such as "6 hours"'
        fields.error("lag", "not a lag", found=lag, expected=expected)
        return 0.0
    return steps


def _span_in_steps(span: str, step_hours: Floats) -> float | None:
    """Return how many steps a span lasts, or None unless both have a fixed length."""
    hours = duration_h(span)
    if hours is None or np.ptp(step_hours) > 0:
        return None
    return hours / float(step_hours[0])


def _earlier_inflows(fields: FieldReader, spec: ReachSpec, count: int) -> Floats:
    """Return the inflows before the first step as written, the latest last. The routing needs `count` of them."""
    if spec.initial_inflow is None:
        inflows = []
    elif isinstance(spec.initial_inflow, list):
        inflows = spec.initial_inflow
    else:
        inflows = [spec.initial_inflow] * count
    if len(inflows) < count:
        expected = f"a number, or a list of the {count} inflow(s) before the first step"
        fields.error("initial_inflow", "the routing needs the water that is already on its way", expected=expected)
    return np.array(inflows, dtype=np.float64)


def _read_inline_plant(fields: FieldReader, spec: InlinePlantSpec) -> InlinePlant | None:
    table = read_model_table(fields, "flow_power", spec.flow_power, ("flow", "power"))
    power = None
    if table is not None and table.check_not_negative("flow", "power"):
        power = table.rising_curve("flow", "power")
    inflow_m3s = read_series(fields, "inflow", spec.inflow, "flow")
    bounds = read_bounds(fields, spec.bounds)
    if table is None or power is None:
        return None
    if power.x[0] != 0 or len(table) < 2:
        table.note_fault(0, "the table needs a row at no flow, and at least one more")
    table.check_curvature("flow", "power", "concave", only_warns=True)
    return InlinePlant(
        name=fields.owner,
        downstream=spec.downstream,
        inflow_m3s=inflow_m3s,
        bounds=bounds,
        points=read_points_by_slot(fields, spec.points, {"power": PointRange.along(power, "flow")}),
        power=power,
    )
