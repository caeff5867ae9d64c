"""Simulation: a river's exact physics on given outflows."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from hpcfit.api.arguments import PathName, as_optional_path
from hpcfit.api.runs import Run
from hpcfit.api.studies import path_of
from hpcfit.formats import results
from hpcfit.formats.folder_lock import SHORT_WRITE_S, exclusive
from hpcfit.formats.output import json_file, parquet, publish
from hpcfit.formats.river.simulation_input import prepare_for_simulation, read_for_simulation
from hpcfit.model.faults import Fault
from hpcfit.model.study import Study
from hpcfit.river.simulation import simulate_river


@dataclass(frozen=True, kw_only=True)
class SimulateResult:
    """What `simulate` returns.

    Attributes
    ----------
    study : Study
        The river model that was simulated.
    table : pyarrow.Table
        Every slot of every object in every step, in the model's own units.
    warnings : tuple of Fault
        Each given flow that could not be kept, each slot that leaves its bounds, and what is suspect in the input.
    files : tuple of Path
        The files that were written.

    Examples
    --------
    >>> import hpcfit
    >>> imported = hpcfit.import_model("basin.mdl", "basin")
    >>> hpcfit.simulate(imported.path).table.column_names
    ['object', 'slot', 'step', 'simulated', 'unit']
    """

    study: Study
    table: pa.Table
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


def simulate(study: Study | PathName, *, output: PathName | None = None, allow_unknown: bool = False) -> SimulateResult:
    """Run a river model through its exact tables, on the outflows that it gives.

    There is no LP, so the goals are not read and no bounds are needed. Each reservoir must have an `outflow` series.
    It keeps that outflow as far as its turbines and outlets allow, and water is always conserved.

    Parameters
    ----------
    study : Study, str or path-like
        A river model from `load`, or its TOML file.
    output : str or path-like, optional
        The folder whose subfolder `simulation` gets the table. By default nothing is written.
    allow_unknown : bool, default False
        Whether a key or a column that hpcfit does not know is only a warning, and not an error.

    Returns
    -------
    SimulateResult
        The `table` of all slots, the `warnings`, and the `files` written.

    Raises
    ------
    InputError
        If the model is faulty, or a reservoir lacks an outflow in any step.
    RunError
        If the files cannot be written, or another run is writing to the same folder.

    Examples
    --------
    >>> import hpcfit
    >>> import pyarrow.compute as pc
    >>> imported = hpcfit.import_model("basin.mdl", "basin")
    >>> table = hpcfit.simulate(imported.path).table
    >>> levels = table.filter((pc.field("object") == "Upper Lake") & (pc.field("slot") == "pool_elevation"))
    >>> levels["simulated"].to_numpy().round(2).tolist()
    [106.0, 105.0, 103.0]
    """
    folder = as_optional_path(output, "output")
    if isinstance(study, Study):
        opened = prepare_for_simulation(study, allow_unknown)
    else:
        opened = read_for_simulation(path_of(study), allow_unknown)
    run = Run(opened.study, {})
    with run.progress.phase("replay"):
        simulation = simulate_river(opened.river, run.study.units)
    run.add_warnings(simulation.warnings)

    written = []
    if folder is not None:
        written = _write(run, folder / results.SIMULATION_FOLDER, simulation.table)
    return SimulateResult(study=run.study, table=simulation.table, warnings=tuple(run.warnings), files=tuple(written))


def _write(run: Run, folder: Path, table: pa.Table) -> list[Path]:
    files = {results.SIMULATED_SERIES: parquet(table), results.RUN_RECORD: json_file(run.record)}
    with exclusive(folder, patience_s=SHORT_WRITE_S), run.progress.phase("write"):
        publish(folder, files)
    return [folder / name for name in files]
