"""A river model on its way from a RiverWare workspace to its files. All numbers are in hpcfit's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from hpcfit.formats.river.units import Measure
from hpcfit.model.arrays import Floats
from hpcfit.model.units import Quantity


class DraftAmount(NamedTuple):
    """A number, or a list of numbers, that stands in the TOML file."""

    value: float | list[float]
    measure: Measure


class DraftSeries(NamedTuple):
    """One value for each step, and NaN where there is none."""

    values: Floats
    quantity: Quantity


class DraftTable(NamedTuple):
    """The rows of a table, and what each of its columns is called and measures."""

    rows: Floats
    columns: Mapping[str, Measure]


DraftValue: TypeAlias = str | int | list[str] | DraftAmount | DraftSeries | DraftTable


@dataclass
class DraftObject:
    """A table ``[kind.name]``. A key may be dotted, as "tailwater.method" is, and may have a comment."""

    kind: str
    name: str
    values: dict[str, DraftValue] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)

    def put(self, key: str, value: DraftValue | None, comment: str = "") -> None:
        """Add a key, unless its value is None."""
        if value is None:
            return
        self.values[key] = value
        if comment:
            self.comments[key] = comment

    def put_flow(self, key: str, flow_m3s: Floats | None, comment: str = "") -> None:
        """Add a series of flows, unless it is 0 throughout, which is what a missing key means."""
        if flow_m3s is not None and flow_m3s.any():
            self.put(key, DraftSeries(flow_m3s, "flow"), comment)


@dataclass(frozen=True)
class Omission:
    """One thing of a RiverWare model that its import leaves out, or carries over only in part.

    Attributes
    ----------
    kind : {"object", "method", "slot", "link", "rule set"}
        What sort of thing it is.
    name : str
        The name of the object or rule set, or of the object that has the method, slot or link.
    what : str
        The kind of the object, the size of the rule set, or the method, slot or link by name.
    consequence : str
        What the river model does in its place. It is empty if the water and the power do not depend on it.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.import_model("basin.mdl", "basin")
    >>> [(omission.name, omission.what) for omission in result.left_out if omission.kind == "object"]
    [('Farms', 'WaterUser'), ('Tunnel', 'DiversionObject')]
    """

    kind: Literal["object", "method", "slot", "link", "rule set"]
    name: str
    what: str
    consequence: str = ""
