"""Where plants have run, in a simulation or in reality."""

from typing import NamedTuple

from hpcfit.model.arrays import Floats, Ints

# Sums over points are kept as whole numbers of this part of 1, so that their order cannot change them.
FIXED_POINT = 2.0**44


class OperatingPoints(NamedTuple):
    """Each array has an entry for each point.

    Attributes
    ----------
    sets
        The position of its plant in the study, times the count of stages, plus the position of its stage.
    storage_hm3, turbined_m3s, lateral_m3s
        The mean storage, and the flows. The lateral flow is the spill, unless the tailrace feels other flows.
    weights
        Its probability, times its share of the stage's hours. A source's weights add up to about 1 in each set.
    generation_mw
        What the source says was generated, or None if it does not say.
    """

    sets: Ints
    storage_hm3: Floats
    turbined_m3s: Floats
    lateral_m3s: Floats
    weights: Floats
    generation_mw: Floats | None
