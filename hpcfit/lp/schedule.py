"""What either kind of dispatch gives."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from hpcfit.model.faults import Fault
from hpcfit.model.planes import PlaneSets


@dataclass(frozen=True)
class Schedule:
    summary: dict[str, Any]
    tables: dict[str, pa.Table]
    planes: PlaneSets
    warnings: list[Fault]
