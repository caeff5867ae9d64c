"""How planes are to be made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Options = tuple[tuple[float, ...], ...]  # lists of numbers, which the classes of `methods.options` build and read


@dataclass(frozen=True)
class Reduction:
    """Merging of neighbouring planes. `tolerance` is in degrees for angle, and percent for distance."""

    method: Literal["none", "angle", "distance"] = "none"
    tolerance: float = 0.0
    samples: int = 0


class FitConfig(NamedTuple):
    """What a study asks of one plant's fit in one stage. None leaves the choice to the default."""

    method: str = "hull"
    min_storage_hm3: float | None = None
    max_storage_hm3: float | None = None
    max_turbined_m3s: float | None = None
    max_spill_m3s: float | None = None
    storage_points: int = 5
    flow_points: int = 5
    max_planes: int | None = None
    options: Mapping[str, Options] | None = None  # by method


@dataclass(frozen=True)
class Settings:
    """What a run asks of every fit. Whatever is not None beats the study's own `FitConfig`."""

    method: str | None = None
    max_planes: int | None = None
    tolerance_pct: float | None = None
    grid: tuple[int, int] | None = None
    reduction: Reduction | None = None
    threads: int | None = None
    checkpoint_every_s: float | None = None
    around: tuple[str, ...] = ()  # the paths of the sources of operating points

    def for_study(self, reduction: Reduction) -> "Settings":
        """Return these settings with the study's reduction, unless they have their own."""
        return replace(self, reduction=self.reduction or reduction)

    @property
    def fits_around(self) -> bool:
        """Whether a fit would be around operating points. With another method they can only judge it."""
        return bool(self.around) and self.method in (None, "optimal")

    @property
    def changes_planes(self) -> bool:
        """Whether the planes may differ from those that the study asks for by itself, operating points apart."""
        return any((self.method, self.max_planes, self.tolerance_pct, self.grid, self.reduction))
