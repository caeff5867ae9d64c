"""Prints each library that hpcfit needs at the lowest version that pyproject.toml declares, for pip."""

import tomllib
from pathlib import Path

_PROJECT_FILE = Path(__file__).resolve().parent.parent / "pyproject.toml"


def main() -> None:
    """Print one requirement to a line."""
    project = tomllib.loads(_PROJECT_FILE.read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["mpich"]:
        name, lowest_version = requirement.split(">=")
        print(f"{name}=={lowest_version}")


if __name__ == "__main__":
    main()
