"""Run profiles: TOML files that hold what the options can say. Options pass through the same checks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from hpcfit.formats.cobre.production_models import ReductionSpec
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.schema import AxisPoints, Count, MethodName, NonNegative, Positive, Schema, parse
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.settings import Settings


class ProfileSpec(Schema):
    """A profile, or the options of one run."""

    format_version: Literal[1] = 1
    method: MethodName | None = None
    max_planes: Count | None = None
    tolerance_pct: Positive | None = None
    grid: Annotated[list[AxisPoints], Field(min_length=2, max_length=2)] | None = None
    reduction: ReductionSpec | None = None
    checkpoint_every_s: NonNegative | None = None
    threads: Annotated[int, Field(ge=1, le=4096)] | None = None
    around: list[Annotated[str, Field(min_length=1)]] | None = None


def resolve_settings(config: Path | None, options: Mapping[str, Any]) -> Settings:
    """Combine a profile with a run's options.

    Parameters
    ----------
    config
        The profile's file, if there is one.
    options
        Values by the profile's keys. Those that are not None beat the profile.

    Raises
    ------
    InputError
        With every fault of both.
    """
    context = ReadContext(Path())
    document = read_document(context, str(config), toml=True) if config else None
    from_file = parse(context, str(config), ProfileSpec, document or {})
    # The model was made for TOML, which has lists and no tuples.
    option_values = {name: list(value) if isinstance(value, tuple) else value for name, value in options.items()}
    from_options = parse(context, "options", ProfileSpec, option_values)
    context.raise_errors()
    assert from_file is not None and from_options is not None

    if config and from_file.around:  # a profile's paths count from its own folder
        from_file = from_file.model_copy(update={"around": [str(config.parent / path) for path in from_file.around]})
    overrides = {name: value for name, value in from_options if value is not None}
    return _settings_of(from_file.model_copy(update=overrides))


def _settings_of(profile: ProfileSpec) -> Settings:
    method = profile.method
    if profile.tolerance_pct is not None:
        if method not in (None, "optimal"):
            raise InputError(Fault("options", "a tolerance needs the method optimal", found=str(method)))
        method = "optimal"
    grid = None
    if profile.grid is not None:
        storage_points, flow_points = profile.grid
        grid = (storage_points, flow_points)
    return Settings(
        method=method,
        max_planes=profile.max_planes,
        tolerance_pct=profile.tolerance_pct,
        grid=grid,
        reduction=profile.reduction.reduction() if profile.reduction else None,
        threads=profile.threads,
        checkpoint_every_s=profile.checkpoint_every_s,
        around=tuple(profile.around or ()),
    )
