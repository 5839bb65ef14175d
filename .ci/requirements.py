"""Print the requirements of the `lowest` or the `newest` test environment, from pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

# These cap pandas or scikit-learn, or need a package that does.
HOLD_BACK = {"hazardous", "lifelines", "scikit-survival"}


def lowest(project: dict) -> list[str]:
    """Pin each required dependency at its lowest stated version."""
    return [need.replace(">=", "==") for need in project["dependencies"]]


def newest(project: dict) -> list[str]:
    """List what the tests need beside the package, but for what holds a dependency back."""
    extras = project["optional-dependencies"]
    needs = [need for extra in ("ml", "files", "test") for need in extras[extra]]
    kept = [n for n in needs if re.split(r"[^\w-]", n)[0] not in {*HOLD_BACK, project["name"]}]
    # The build that the manual advises, where there is one.
    return kept if sys.platform == "darwin" else [n.replace("xgboost", "xgboost-cpu") for n in kept]


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    print("\n".join({"lowest": lowest, "newest": newest}[sys.argv[1]](settings["project"])))
