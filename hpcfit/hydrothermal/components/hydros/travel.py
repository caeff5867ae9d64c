"""Water that takes time to reach the plant below.

Statement. The stages are laid end to end by their hours. What a plant releases in a period is spread evenly over that
period, shifted by the travel time, and credited to each period that it then overlaps. A period is a stage, or a block
of a chronological stage. What arrives after the last stage is lost, and releases from before the study arrive likewise.

All that reaches a chronological stage from earlier stages is pooled first. The pool is dealt to the blocks as it would
arrive if each earlier stage released one hm³ evenly, or by their hours if no stage of the study reaches so far.

Source: the results of Cobre 0.18.0 and Novomodelo 0.23.2.
"""

from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.hydros.data import DeclaredPlant
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR

_NO_SHARE = 1e-12


class Travel(NamedTuple):
    """How one plant's releases arrive. Each period is known by its first block.

    Attributes
    ----------
    sent_in, arrives_in, hm3_per_m3s
        For each pair of a block and a period that it reaches, what one m³/s in the one brings in the other.
    past_hm3
        By block, what reaches its period from before the study.
    past_total_hm3
        All that is on its way as the study starts.
    """

    sent_in: Ints
    arrives_in: Ints
    hm3_per_m3s: Floats
    past_hm3: Floats
    past_total_hm3: float


def travel_of(plant: DeclaredPlant, calendar: Calendar) -> Travel:
    """Work out the arrivals of a plant that has a travel time."""
    starts_h, hours = calendar.period_starts_h, calendar.period_hours
    periods = np.unique(calendar.first_block_of_period)

    def overlaps_h(start_h: Floats, end_h: Floats) -> Floats:
        """Return, for each span of time and each period, how long the span lasts within it once it is shifted."""
        arrival_start_h, arrival_end_h = (moment[:, None] + plant.travel_time_h for moment in (start_h, end_h))
        ends_h = np.minimum(arrival_end_h, starts_h[periods] + hours[periods])
        return np.asarray(np.maximum(ends_h - np.maximum(arrival_start_h, starts_h[periods]), 0.0))

    stage_of_period = calendar.stage_of_block[periods]
    is_earlier = calendar.stage_of_block[:, None] < stage_of_period
    shares = overlaps_h(starts_h, starts_h + hours) / hours[:, None]

    def pooled(by_period: Floats) -> Floats:
        """Return, at each period, the sum over all the periods of its stage."""
        first_periods = np.flatnonzero(np.diff(stage_of_period, prepend=-1))
        return np.asarray(np.add.reduceat(by_period, first_periods, axis=-1)[..., stage_of_period])

    profile = np.sum(calendar.block_shares[:, None] * shares * is_earlier, axis=0)
    profile = np.where(pooled(profile) > _NO_SHARE, profile, hours[periods])
    profile /= pooled(profile)
    shares = np.where(is_earlier, pooled(shares) * profile, shares)
    blocks, reached = np.nonzero(shares > _NO_SHARE)

    past_start_h, past_end_h, past_m3s = np.array(plant.past_releases).reshape(-1, 3).T
    arriving_hm3 = HM3_PER_M3S_HOUR * np.sum(past_m3s[:, None] * overlaps_h(past_start_h, past_end_h), axis=0)
    past_hm3 = np.zeros(len(hours))
    past_hm3[periods] = pooled(arriving_hm3) * profile
    still_coming_h = np.maximum(past_end_h - np.maximum(past_start_h, -plant.travel_time_h), 0.0)
    return Travel(
        sent_in=blocks,
        arrives_in=periods[reached],
        hm3_per_m3s=HM3_PER_M3S_HOUR * calendar.block_hours[blocks] * shares[blocks, reached],
        past_hm3=past_hm3[calendar.first_block_of_period],
        past_total_hm3=float(HM3_PER_M3S_HOUR * np.sum(past_m3s * still_coming_h)),
    )


def transit_results(travel: Travel, outflow_m3s: Floats, calendar: Calendar) -> dict[str, Floats]:
    """Return, by block, the mean flow that arrives in its period, and the water on its way at that period's end."""
    periods = calendar.first_block_of_period
    block_count = len(periods)
    arrived_hm3 = np.bincount(travel.arrives_in, travel.hm3_per_m3s * outflow_m3s[travel.sent_in], block_count)
    arrived_hm3 = arrived_hm3 + np.where(periods == np.arange(block_count), travel.past_hm3, 0.0)
    sent_hm3 = np.bincount(periods, HM3_PER_M3S_HOUR * calendar.block_hours * outflow_m3s, block_count)
    return {
        "arriving_m3s": arrived_hm3[periods] / (HM3_PER_M3S_HOUR * calendar.period_hours),
        "in_transit_hm3": (travel.past_total_hm3 + np.cumsum(sent_hm3 - arrived_hm3))[periods],
    }
