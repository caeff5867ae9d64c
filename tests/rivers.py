"""River models that a test builds or edits."""

import tomllib

import tomli_w

import hpcfit

FOOT_M = 0.3048
CFS_M3S = FOOT_M**3
ACRE_FOOT_HM3 = 43560 * FOOT_M**3 / 1e6


class RiverModel(dict):
    """The document as a dictionary. It is saved whenever its path is asked for."""

    def __init__(self, folder, document):
        super().__init__(document)
        self.folder = folder

    @classmethod
    def copy_of(cls, source, folder):
        return cls(folder, tomllib.loads(source.read_text(encoding="utf-8")))

    @property
    def path(self):
        (self.folder / "model.toml").write_text(tomli_w.dumps(self), encoding="utf-8")
        return self.folder / "model.toml"

    def __fspath__(self):
        return str(self.path)

    def __str__(self):
        return str(self.path)

    @property
    def upper(self):
        return self["reservoir"]["Upper"]

    def plant(self, name="Upper"):
        return next(plant for plant in hpcfit.load(self).plants if plant.name == name)

    def planes(self, name="Upper", step=1, **options):
        return hpcfit.fit(self, **options).planes[self.plant(name).id, step]

    def errors(self):
        return [str(fault) for fault in hpcfit.check(self) if fault.severity == "error"]
