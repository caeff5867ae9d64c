"""A complete copy of a case, which its solver runs with given planes."""

import functools
import os
import shutil
import stat
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from hpcfit.formats.cobre import plane_file, precomputed
from hpcfit.formats.cobre.configuration import CONFIG
from hpcfit.formats.cobre.files import DOCUMENTS, FOLDERS, is_output_folder
from hpcfit.formats.cobre.hydros import HYDROS
from hpcfit.formats.cobre.network import BUSES, LINES, THERMALS
from hpcfit.formats.cobre.penalties import PENALTIES
from hpcfit.formats.cobre.production_models import MODELS
from hpcfit.formats.cobre.productivity_overrides import PRODUCTIVITY
from hpcfit.formats.cobre.solver_documents import Document, document_bytes
from hpcfit.formats.cobre.solver_tables import is_solver_ready, solver_table
from hpcfit.formats.cobre.stages import STAGES
from hpcfit.formats.cobre.table_columns import table_layouts
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.output import Writer, is_litter, parquet, parquet_batches
from hpcfit.formats.schema import nested_value
from hpcfit.formats.tables import find_table
from hpcfit.model.faults import Fault
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study

_NEEDED_BY_SOLVERS = (CONFIG, PENALTIES, BUSES, LINES, THERMALS)
_SOLVER_OUTPUT = "output"


class CaseCopy:
    """Everything in the exported case but its planes.

    Making one reads the whole case and raises `InputError` with every fault, so that none is found after a long fit.

    Parameters
    ----------
    study
        The case, as read for a fit.
    other_folders
        Folders that are no part of the case, even if they lie inside it.
    allow_unknown
        Whether columns that hpcfit does not know are passed on, in place of being errors.

    Attributes
    ----------
    notes
        What was converted, added or left out, in sentences for the user.
    """

    def __init__(self, study: Study, other_folders: Sequence[Path], allow_unknown: bool) -> None:
        self._study = study
        self._context = ReadContext(study.path, allows_unknown=allow_unknown, may_be_newer=True)
        self._context.plant_labels = {plant.id: plant.label for plant in study.plants}
        self._other_folders = {folder.resolve() for folder in other_folders}
        self._files: dict[str, Writer] = {}
        self._handled_paths: set[Path] = set()  # the user's files that are already accounted for
        self._converted: list[str] = []
        self._left_out: list[str] = []
        self.notes: list[str] = []

        documents = self._read_documents()
        self._context.raise_errors()
        self._add_tables(documents)
        self._add_policies(documents.get(CONFIG, {}))
        self._add_documents(documents)
        self._add_folder(study.path, PurePosixPath(), ancestors=())
        self._context.raise_errors()
        if self._converted:
            self.notes.append(f"Converted for the solver: {', '.join(self._converted)}")
        if self._left_out:
            self.notes.append(f"Left out, as no part of the case: {', '.join(self._left_out)}")

    @property
    def warnings(self) -> tuple[Fault, ...]:
        """What is suspect in the case, or in its copy."""
        return self._context.faults

    def files_with(self, planes: PlaneSets, source: str) -> dict[str, Writer]:
        """Return the writer of every file of the exported case, by its name. `source` names the planes in errors."""
        accepted = precomputed.solver_planes(self._study, planes, source)
        writer = parquet_batches(plane_file.SCHEMA, plane_file.plane_batches(accepted))
        files = self._files | {f"{plane_file.GIVEN_PLANES}.parquet": writer}
        return dict(sorted(files.items()))

    def _read_documents(self) -> dict[str, Document]:
        documents = {}
        for file in DOCUMENTS:
            if self._context.exists(file):
                self._handled_paths.add(self._context.locate(file))
                documents[file] = read_document(self._context, file) or {}
            elif file in _NEEDED_BY_SOLVERS:
                cause = f"the file is missing, and {self._study.rules.name} will not run without it"
                self._context.warn(file, "", cause)
        return documents

    def _add_documents(self, documents: dict[str, Document]) -> None:
        if MODELS not in documents:
            documents[MODELS] = {"production_models": []}
        precomputed.use_precomputed(documents[MODELS], self._study)
        count = precomputed.add_specific_productivities(documents[HYDROS], self._study)
        if count > 0:
            self.notes.append(f"Added to {HYDROS}: the specific productivity of {count} plant(s), from the efficiency")
        for file, document in documents.items():
            content = document_bytes(self._context, file, document, self._study)
            self._files[file] = functools.partial(Path.write_bytes, data=content)

    def _add_tables(self, documents: dict[str, Document]) -> None:
        """Copy each table that the solver reads as it is, and convert the others. The old planes are dropped."""
        context = self._context
        for file in find_table(context, plane_file.GIVEN_PLANES):
            self._handled_paths.add(context.locate(file))
        # Cobre put a plant's bus in its unit groups before it gave the history's rows an end.
        has_dated_windows = any("unit_groups" in hydro for hydro in documents[HYDROS]["hydros"])
        productivities = precomputed.lacking_productivities(self._study)
        for stem, layout in table_layouts(self._study.rules, has_dated_windows).items():
            name = f"{stem}.parquet"
            files = find_table(context, stem)
            paths = [context.locate(file) for file in files]
            self._handled_paths.update(paths)
            if stem == PRODUCTIVITY and productivities:
                table = precomputed.with_productivities(solver_table(context, files, layout), productivities)
                self._files[name] = parquet(table)
                count = len({hydro_id for hydro_id, _ in productivities})
                self.notes.append(
                    f"Added to {name}: the productivity of {count} plant(s), which the solver cannot derive"
                )
            elif len(paths) == 1 and is_solver_ready(paths[0], layout):
                self._files[name] = functools.partial(_copy, paths[0])
            elif files:
                self._files[name] = parquet(solver_table(context, files, layout))
                self._converted.append(files[0])

    def _add_policies(self, config: Document) -> None:
        """Add the cuts that the configuration points at. They are input, even where they lie in an output folder."""
        boundary = nested_value(config, "policy", "boundary")
        if isinstance(nested_value(boundary, "path"), str):
            boundary["path"] = self._add_policy(boundary["path"], "policy.boundary.path", base="")
        if nested_value(config, "policy", "mode") in ("warm_start", "resume"):
            policy = config["policy"]
            policy["path"] = self._add_policy(str(policy.get("path", "./policy")), "policy.path", base=_SOLVER_OUTPUT)
            self._context.warn(CONFIG, "policy.mode", "training goes on from cuts that were made with other planes")

    def _add_policy(self, path_text: str, place: str, base: str) -> str:
        """Copy a folder of cuts if it lies in the case. Returns the path by which the exported case finds it."""
        root = self._study.path.resolve()
        folder = (root / base / path_text).resolve()
        if root not in folder.parents:
            self._context.warn(CONFIG, place, "these cuts lie outside the case, so both cases now point at them")
            return str(folder)
        if folder.is_dir():
            self._add_folder(folder, PurePosixPath(folder.relative_to(root)), ancestors=(root,))
        else:
            self._context.warn(CONFIG, place, f"there is no folder {folder.relative_to(root)} in the case")
        relative = os.path.relpath(folder, root / base)
        return path_text if Path(path_text) == Path(relative) else relative

    def _add_folder(self, folder: Path, name: PurePosixPath, ancestors: tuple[Path, ...]) -> None:
        """Copy whatever else a folder holds. Links are followed, since they might break in the new place."""
        ancestors = (*ancestors, folder.resolve())
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            self._context.error(str(name), "", f"cannot read the folder: {error.strerror}")
            return
        for path in paths:
            child = name / path.name
            if path in self._handled_paths or is_litter(path):
                continue
            if path.is_dir() and str(child).casefold() in FOLDERS:
                self._add_folder(path, PurePosixPath(str(child).casefold()), ancestors)
            elif self._is_outside_case(path, ancestors):
                self._left_out.append(str(child))
            elif path.is_dir():
                self._add_folder(path, child, ancestors)
            elif path.is_file():
                self._files.setdefault(str(child), functools.partial(_copy, path))
            else:
                self._context.warn(str(child), "", "not exported: this is a broken link, or no ordinary file")

    def _is_outside_case(self, path: Path, ancestors: tuple[Path, ...]) -> bool:
        """Tell whether this is results, another case such as an earlier export, Git's folder, or a link back up."""
        if path.name == ".git":
            return True
        if not path.is_dir():
            return False
        leads_back = any(ancestor.is_relative_to(path.resolve()) for ancestor in ancestors)
        is_case = (path / STAGES).exists() and (path / HYDROS).exists()
        return leads_back or is_case or is_output_folder(path) or path.resolve() in self._other_folders


def _copy(source: Path, target: Path) -> None:
    """Copy a file so that a script stays executable, and the copy of a read-only case can be edited."""
    shutil.copyfile(source, target)
    if source.stat().st_mode & stat.S_IXUSR:
        target.chmod(target.stat().st_mode | stat.S_IXUSR)
