"""`hpcfit fit`."""

import argparse
from collections import Counter

import numpy as np

from hpcfit.api.fitting import FitResult, fit
from hpcfit.cli import console
from hpcfit.cli.options import api_keywords
from hpcfit.cli.progress import progress_display
from hpcfit.cli.status import DONE
from hpcfit.formats.study_format import format_of
from hpcfit.parallel.team import Team
from hpcfit.reporting.wording import counted

_WORST_PLANTS_SHOWN = 5


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Fit a study, and print how many planes it took and how good they are."""
    with progress_display() as progress:
        result = fit(arguments.study, team=team, progress=progress, **api_keywords(arguments))
    console.show_faults(result.warnings, arguments.lists_all)
    if len(result.quality) == 0:
        print("No plant uses planes, so there was nothing to fit.")
    else:
        _show_counts(result, team)
    if len(result.spot_check.rms_pct) > 0:
        _show_mean_error(result)
        _show_worst_plants(result)
    console.show_files(result.files)
    return DONE


def _show_counts(result: FitResult, team: Team) -> None:
    quality = result.quality
    set_count = len(quality)
    plant_count = len(set(result.planes.plant_ids.tolist()))
    sets_by_method = Counter(quality["method"].to_pylist())
    methods = ", ".join(f"{count:,} {method}" for method, count in sets_by_method.most_common())
    print(
        f"{counted(set_count, 'set')} for {counted(plant_count, 'plant')} ({methods}), on {counted(team.size, 'rank')}"
    )
    if format_of(result.study).has_solver:
        print(f"The case follows the rules of {result.study.rules.name}")

    plane_count = int(quality["planes"].to_numpy().sum())
    print(f"{counted(plane_count, 'plane')}, {plane_count / set_count:.1f} a set")
    if "point_cells" in quality.column_names:
        around_count = int(np.count_nonzero(quality["point_cells"]))
        print(f"{counted(around_count, 'set')} fitted around operating points")
    if result.tasks_reused:
        print(f"{counted(result.tasks_reused, 'fit')} taken from the checkpoint, {result.tasks_fitted:,} done now")
    negative_count = quality["negative_under_spill"].to_pylist().count(True)
    if negative_count:
        print(
            f"Negative under spill: {counted(negative_count, 'set')}; an LP may turbine water there in order to spill"
        )


def _show_mean_error(result: FitResult) -> None:
    """Print the error by the measure of `compare` and `report`, which compares across methods."""
    checked = result.spot_check
    line = f"rms error {checked.rms_pct.mean():.2f} % of capacity on average, on a dense grid at zero spill"
    fitted_count = len(result.quality) - result.quality["rms_pct"].null_count
    if len(checked.rms_pct) < fitted_count:
        stage_count = len(np.unique(checked.stage_ids))
        line += f", in a sample of {counted(stage_count, result.study.stage_noun)}"
    print(line)


def _show_worst_plants(result: FitResult) -> None:
    """Print the plants with the largest errors, each with its worst stage."""
    study = result.study
    checked = result.spot_check
    row_of_plant: dict[int, list[str]] = {}
    for position in np.argsort(-checked.rms_pct, kind="stable"):
        plant = study.plants_by_id[int(checked.plant_ids[position])]
        if plant.id not in row_of_plant:
            stage = f"{study.stage_noun} {checked.stage_ids[position]}"
            row_of_plant[plant.id] = [plant.name, stage, f"{checked.rms_pct[position]:.2f}"]
        if len(row_of_plant) == _WORST_PLANTS_SHOWN:
            break
    print("Worst fits")
    console.show_table(list(row_of_plant.values()), left_columns=2)
