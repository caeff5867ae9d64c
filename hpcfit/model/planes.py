"""The one kind of result: sets of planes, by plant and stage."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.model.arrays import Floats, Ints, spans, starts_of

# Columns of an array of planes: MW, then MW for each hm³, m³/s, m³/s and hm³.
CONSTANT, STORAGE, TURBINED, SPILL, DOWNSTREAM_STORAGE = range(5)
COEFFICIENTS = 5

SetKey = tuple[int, int]


def _no_planes() -> Floats:
    return np.empty((0, COEFFICIENTS))


@dataclass(frozen=True, eq=False)
class PlaneSet:
    """Power is at most every `upper` plane and at least every `lower` one.

    A row holds the constant, then the slopes in storage, turbined flow, spill and downstream storage.
    """

    upper: Floats
    lower: Floats

    @classmethod
    def of_upper(cls, upper: ArrayLike) -> "PlaneSet":
        return cls(np.asarray(upper, dtype=np.float64).reshape(-1, COEFFICIENTS), _no_planes())

    def envelope_mw(
        self,
        storage_hm3: ArrayLike,
        turbined_m3s: ArrayLike,
        spill_m3s: ArrayLike = 0.0,
        downstream_storage_hm3: ArrayLike = 0.0,
    ) -> Floats:
        """The lowest upper plane at each point."""
        point = np.broadcast_arrays(1.0, storage_hm3, turbined_m3s, spill_m3s, downstream_storage_hm3)
        values = sum(np.multiply.outer(self.upper[:, k], x) for k, x in enumerate(point))
        return np.asarray(np.min(values, axis=0))


class PlaneSets(Mapping[SetKey, PlaneSet]):
    """A `PlaneSet` for each (plant id, stage id), in that order.

    The planes lie in one array, upper before lower within a set. Equal sets may share their rows.
    """

    def __init__(self, keys: Ints, starts: Ints, counts: Ints, lower_counts: Ints, rows: Floats) -> None:
        order = np.lexsort((keys[:, 1], keys[:, 0]))
        self.ids = keys[order]
        self.starts = starts[order]
        self.counts = counts[order]
        self.lower_counts = lower_counts[order]
        self.rows = rows

    @classmethod
    def of(cls, sets: Iterable[tuple[SetKey, PlaneSet]]) -> "PlaneSets":
        pairs = list(sets)
        counts = np.array([len(s.upper) + len(s.lower) for _, s in pairs], dtype=np.int64)
        return cls(
            np.array([key for key, _ in pairs], dtype=np.int64).reshape(-1, 2),
            starts_of(counts)[:-1],
            counts,
            np.array([len(s.lower) for _, s in pairs], dtype=np.int64),
            np.concatenate([_no_planes(), *(side for _, s in pairs for side in (s.upper, s.lower))]),
        )

    @classmethod
    def joined(cls, parts: Sequence["PlaneSets"]) -> "PlaneSets":
        """The sets of all parts, which must have no key in common."""
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else cls.of([])
        offsets = starts_of(np.array([len(part.rows) for part in parts]))
        return cls(
            np.concatenate([part.ids for part in parts]),
            np.concatenate([part.starts + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.lower_counts for part in parts]),
            np.concatenate([part.rows for part in parts]),
        )

    @property
    def upper_counts(self) -> Ints:
        return self.counts - self.lower_counts

    def gathered(self, sets: slice | Ints) -> Floats:
        """The rows of the sets at these positions, one set after another."""
        return self.rows.take(spans(self.starts[sets], self.counts[sets]), axis=0)

    @cached_property
    def positions(self) -> dict[SetKey, int]:
        return {(plant, stage): k for k, (plant, stage) in enumerate(self.ids.tolist())}

    def __getitem__(self, key: SetKey) -> PlaneSet:
        k = self.positions[key]
        end = self.starts[k] + self.counts[k]
        middle = end - self.lower_counts[k]
        return PlaneSet(self.rows[self.starts[k] : middle], self.rows[middle:end])

    def __contains__(self, key: object) -> bool:
        return key in self.positions

    def __iter__(self) -> Iterator[SetKey]:
        return iter(self.positions)

    def __len__(self) -> int:
        return len(self.ids)
