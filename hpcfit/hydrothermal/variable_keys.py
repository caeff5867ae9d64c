"""A variable as a generic constraint names it: by an id, and perhaps by a block or by selectors."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hpcfit.model.expressions import Call, ExpressionError, Node, Number

# By the ids of a source bus and a target bus, the ids of the lines that are declared from the one to the other
LinesBetween = Mapping[tuple[int, int], Sequence[int]]
LINE_FLOW = "line_flow"


class VariableKey(NamedTuple):
    """With no block id, each row of the constraint takes its own block. A bus id names one cell of a plant."""

    name: str
    entity_id: int
    block_id: int | None = None
    bus_id: int | None = None


def variable_key(call: Call, lines_between: LinesBetween) -> tuple[VariableKey, float]:
    """Return the variable that a call names, and its sign. Raises `ExpressionError` for arguments of another form."""
    numbers = [_whole_number(argument) for argument in call.arguments]
    selected = {selector.name: _whole_number(selector.value) for selector in call.selectors}
    if len(selected) < len(call.selectors):
        raise ExpressionError(call.at, "a selector is given twice")
    if call.name == LINE_FLOW or (call.name == "line_exchange" and selected):
        return _line_between_buses(call, numbers, selected, lines_between)
    for selector in call.selectors:
        if selector.name != "bus":
            raise ExpressionError(selector.at, f"{call.name} takes no selector {selector.name}=")
    if not 1 <= len(numbers) <= 2:
        raise ExpressionError(call.at, f"{call.name} takes an id, and perhaps a block, in parentheses")
    return VariableKey(call.name, numbers[0], numbers[1] if len(numbers) > 1 else None, selected.get("bus")), 1.0


def _whole_number(node: Node) -> int:
    if not isinstance(node, Number) or not node.value.is_integer():
        raise ExpressionError(node.at, "expected a whole number")
    return int(node.value)


def _line_between_buses(
    call: Call, numbers: Sequence[int], selected: Mapping[str, int], lines_between: LinesBetween
) -> tuple[VariableKey, float]:
    """Return the flow that runs from one bus to another, or for `line_exchange` the net flow that way."""
    if selected.keys() != {"source_bus", "target_bus"} or len(numbers) > 1:
        raise ExpressionError(call.at, f"{call.name} takes source_bus= and target_bus=, and perhaps a block")
    source_id, target_id = selected["source_bus"], selected["target_bus"]
    forward = lines_between.get((source_id, target_id), [])
    line_ids = [*forward, *lines_between.get((target_id, source_id), [])]
    if len(line_ids) != 1:
        cause = f"{len(line_ids) or 'no'} lines join the buses {source_id} and {target_id}"
        raise ExpressionError(call.at, f"{cause}; expected one, or line_direct(id) or line_reverse(id)")
    block_id = numbers[0] if numbers else None
    if call.name == LINE_FLOW:
        return VariableKey("line_direct" if forward else "line_reverse", line_ids[0], block_id), 1.0
    return VariableKey(call.name, line_ids[0], block_id), 1.0 if forward else -1.0
