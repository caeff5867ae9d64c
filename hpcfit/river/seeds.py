"""Seeds: the heads, points and coefficients of the methods at a fixed head, taken from an earlier run.

Statement. In each step, power is linearised at the head that the earlier run had. Where its turbines ran, the
coefficient is its power for each m³/s, the tangent touches at its release, and the line ends there.

Source: RiverWare's optimization manual, "Power Coefficient" and "Initialization Rules", which leave the values to the
modeller. The rules here are hpcfit's own.
"""

from dataclasses import dataclass

import numpy as np

from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.plant import Plant
from hpcfit.physics.states import power_curve
from hpcfit.river.points import Points

_LEAST_RUNNING_SHARE = 1e-6  # of the largest release; a smaller one is a solver's rounding of 0


@dataclass(frozen=True)
class Seed:
    """What one plant did in each step of an earlier run's replay."""

    release_m3s: Floats
    head_m: Floats
    power_mw: Floats

    def is_running(self, plant: Plant) -> Bools:
        """Mark the steps in which its turbines ran."""
        return self.release_m3s > _LEAST_RUNNING_SHARE * plant.max_turbined_m3s

    def points(self, plant: Plant) -> list[Points]:
        """Return the head of each step and, where the turbines ran, the points at their release."""
        points = []
        for head_m, release_m3s, is_running in zip(
            self.head_m.tolist(), self.release_m3s.tolist(), self.is_running(plant), strict=True
        ):
            if is_running:
                points.append(Points(tangent=release_m3s, line=(0.0, release_m3s), at=head_m))
            else:
                points.append(Points(at=head_m))
        return points

    def coefficients_mw_per_m3s(self, plant: Plant, estimates_mw_per_m3s: Floats | None) -> Floats:
        """Return the power of each m³/s. An idle step keeps its estimate, or else takes that of full flow."""
        coefficients = np.zeros(len(self.release_m3s))
        for step, is_running in enumerate(self.is_running(plant)):
            if is_running:
                coefficients[step] = self.power_mw[step] / self.release_m3s[step]
            elif estimates_mw_per_m3s is not None:
                coefficients[step] = estimates_mw_per_m3s[step]
            else:
                curve = power_curve(plant, float(self.head_m[step]), plant.max_turbined_m3s)
                coefficients[step] = curve.y[-1] / curve.x[-1] if curve.x[-1] > 0 else 0.0
        return coefficients
