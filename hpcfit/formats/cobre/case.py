"""Reads the stages and the hydro files of a Cobre case folder into a `Study`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from hpcfit.formats.cobre import plane_file
from hpcfit.formats.cobre.files import warn_of_unknown_files
from hpcfit.formats.cobre.hydros import HYDROS, HydroEntry, HydroFile, read_hydros
from hpcfit.formats.cobre.inflows import MeanInflows, read_inflows
from hpcfit.formats.cobre.parameters import check_expressions, read_parameters
from hpcfit.formats.cobre.plant_tables import (
    PlantGeometry,
    long_term_means_m3s,
    read_geometry,
    read_history,
    read_plant_table,
    read_tailraces,
)
from hpcfit.formats.cobre.production_models import PlantModels, read_production_models
from hpcfit.formats.cobre.productions import ProductionResolver
from hpcfit.formats.cobre.productivity_overrides import INTEGRATED_COLUMN, read_overrides
from hpcfit.formats.cobre.solver import detect_rules
from hpcfit.formats.cobre.stages import STAGES, StageFile, read_stages
from hpcfit.formats.cobre.water import read_initial_storage
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import Table
from hpcfit.model.curves import CurveFamily
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.limits import MAX_PLANT_STAGES
from hpcfit.model.plant import Plant, Tailrace, TailraceFlow
from hpcfit.model.rules import SolverRules
from hpcfit.model.study import Production, Study

Purpose = Literal["fit", "check", "dispatch"]


@dataclass(frozen=True, kw_only=True)
class Case:
    """A case as far as it could be read.

    Attributes
    ----------
    context
        Holds the faults that were found.
    hydros, stages
        What those two files say.
    study
        The case without its faulty plants.
    parameter_names
        Every scalar parameter that is declared, faulty or not. None if their file cannot be read.
    inflows, history
        The mean inflows with their source, and the table of historical ones.
    has_complete_geometry
        Whether every row of the geometry table could be read.
    """

    context: ReadContext
    hydros: HydroFile
    stages: StageFile
    study: Study
    parameter_names: set[str] | None
    inflows: MeanInflows
    history: Table
    has_complete_geometry: bool


def read_case(folder: Path, purpose: Purpose, allow_unknown: bool = False) -> Case:
    """Read the stages and the hydro files, and note their faults in the result's context.

    Parameters
    ----------
    folder
        The case.
    purpose
        The command that needs it, which decides whether some faults are errors or warnings.
    allow_unknown
        Whether unknown keys and columns are only warnings.

    Raises
    ------
    InputError
        If the folder is no case, or is too large to go on with.
    """
    context = ReadContext(
        folder, refuses_unsupported=purpose == "dispatch", allows_unknown=allow_unknown, may_be_newer=True
    )
    _require_case(context)
    stages = read_stages(context)
    hydros = read_hydros(context)
    _require_size_within_limit(context, hydros, stages)
    history = read_history(context, hydros)
    study, has_complete_geometry = _read_plants(context, hydros, stages, history, purpose)
    parameters, parameter_names = read_parameters(context, hydros, stages)

    # In a fit these two feed only ENA and EARM. It goes on without a faulty one, and leaves those columns null.
    with context.as_warnings(lenient=purpose == "fit"):
        errors_before = context.error_count
        initial_storage_hm3 = read_initial_storage(context, hydros, needs_all=purpose == "check")
        if context.error_count > errors_before:
            initial_storage_hm3 = {}

        errors_before = context.error_count
        inflows = read_inflows(context, hydros, stages, history)
        inflow_m3s = inflows.by_plant_m3s if context.error_count == errors_before else {}

    study = replace(study, parameters=tuple(parameters), initial_storage_hm3=initial_storage_hm3, inflow_m3s=inflow_m3s)
    check_expressions(context, study)
    warn_of_unknown_files(context)
    return Case(
        context=context,
        hydros=hydros,
        stages=stages,
        study=study,
        parameter_names=parameter_names,
        inflows=inflows,
        history=history,
        has_complete_geometry=has_complete_geometry,
    )


def _require_case(context: ReadContext) -> None:
    if context.exists(STAGES) or context.exists(HYDROS):
        return
    cause = "this is not a Cobre case" if context.exists("") else "no such folder"
    expected = (
        f"a folder with {STAGES} and {HYDROS}, or a river model's .toml file; `hpcfit init DIR` writes an example"
    )
    raise InputError(Fault(str(context.root), cause, expected=expected))


def _require_size_within_limit(context: ReadContext, hydros: HydroFile, stages: StageFile) -> None:
    count = len(stages.stages) * len(hydros.places)
    if count > MAX_PLANT_STAGES:
        expected = f"at most {MAX_PLANT_STAGES:,}, which is the limit"
        context.error(STAGES, "stages", "too many plants × stages", found=count, expected=expected)
        context.raise_errors()


def _read_plants(
    context: ReadContext, hydros: HydroFile, stages: StageFile, history: Table, purpose: Purpose
) -> tuple[Study, bool]:
    """Read the plants and how they make power. Returns their study, and whether all the geometry could be read."""
    geometry, geometry_table = read_geometry(context, hydros)
    tailrace_curves, tailrace_table = read_tailraces(context, hydros)
    mean_inflows_m3s = long_term_means_m3s(history)
    overrides, override_table = read_overrides(context, hydros)
    rules = _choose_rules(context, override_table, purpose)
    plane_columns = [column for column in plane_file.COLUMNS if column.name != "hydro_id"]
    plane_table = read_plant_table(context, hydros, plane_file.GIVEN_PLANES, plane_columns)
    given_planes = plane_file.planes_of(plane_table, [stage.id for stage in stages.stages])
    resolver = ProductionResolver(
        context=context,
        hydros=hydros,
        stages=stages.stages,
        rules=rules,
        overrides=overrides,
        given_planes=given_planes,
        override_table=override_table,
        geometry_table=geometry_table,
        tailrace_table=tailrace_table,
        plane_table=plane_table,
    )

    plants = {}
    for hydro_id, hydro in hydros.valid.items():
        mean_inflow_m3s = mean_inflows_m3s.get(hydro_id, 0.0)
        plants[hydro_id] = _plant_of(hydro, geometry.get(hydro_id), tailrace_curves.get(hydro_id), mean_inflow_m3s)
    productions: dict[int, tuple[Production, ...]] = {}

    def resolve(hydro_id: int, plant_models: PlantModels | None) -> None:
        if hydro_id in plants:
            productions[hydro_id] = resolver.productions(hydros.valid[hydro_id], plants[hydro_id], plant_models)

    models = read_production_models(context, hydros, stages.stages, resolve)
    read_ids = [hydro_id for hydro_id in plants if not models.is_unreadable(hydro_id)]
    for hydro_id in read_ids:
        if hydro_id not in productions:
            resolve(hydro_id, None)
    study = Study(
        path=context.root,
        plants=tuple(plants[hydro_id] for hydro_id in read_ids),
        stages=stages.stages,
        productions={hydro_id: productions[hydro_id] for hydro_id in read_ids},
        reduction=models.reduction,
        given_planes=given_planes,
        plant_file=HYDROS,
        rules=rules,
    )
    return study, geometry_table.is_complete


def _choose_rules(context: ReadContext, override_table: Table, purpose: Purpose) -> SolverRules:
    """Find the rules of the case's solver, and warn if they pass over values in the productivity table."""
    has_integrated_column = INTEGRATED_COLUMN in override_table.headings
    rules = detect_rules(context, has_integrated_column, warns_of_mixture=purpose != "fit")
    if not rules.has_integrated_productivity_column and np.isfinite(override_table[INTEGRATED_COLUMN]).any():
        context.warn(override_table.file, "header", f'as in {rules.name}, the column "{INTEGRATED_COLUMN}" is not used')
    return rules


def _plant_of(
    hydro: HydroEntry, geometry: PlantGeometry | None, tailrace_curves: CurveFamily | None, mean_inflow_m3s: float
) -> Plant:
    # A plant may have a tailrace in both files. The table's then serves the fit, and the entry's the energy scalars.
    tailrace = None
    accounting_tailrace = None
    if hydro.tailrace is not None:
        tailrace = Tailrace(CurveFamily.single(hydro.tailrace.segments()))
    if tailrace_curves is not None:
        accounting_tailrace = tailrace
        tailrace = Tailrace(tailrace_curves)

    loss_factor = 0.0
    loss_m = 0.0
    if hydro.hydraulic_losses is not None:
        loss_factor = hydro.hydraulic_losses.value or 0.0
        loss_m = hydro.hydraulic_losses.value_m or 0.0
    return Plant(
        id=hydro.id,
        name=hydro.name,
        downstream_id=hydro.downstream_id,
        backwater_id=hydro.downstream_id,
        min_storage_hm3=hydro.reservoir.min_storage_hm3,
        max_storage_hm3=hydro.reservoir.max_storage_hm3,
        max_turbined_m3s=hydro.generation.max_turbined_m3s,
        capacity_mw=hydro.generation.max_generation_mw,
        forebay=geometry.forebay_m if geometry else None,
        area=geometry.area_km2 if geometry else None,
        tailrace=tailrace or Tailrace(),
        has_tailrace=tailrace is not None,
        accounting_tailrace=accounting_tailrace,
        tailrace_flow=hydro.tailrace_flow.tailrace_flow() if hydro.tailrace_flow else TailraceFlow(),
        loss_factor=loss_factor,
        loss_m=loss_m,
        efficiency=hydro.efficiency.value if hydro.efficiency else 1.0,
        mean_inflow_m3s=mean_inflow_m3s,
        nominal_model=hydro.generation.model,
    )
