"""Do what a new user does, with the Python of the environment that the README's first command made.

The tests run beside many other packages, which may hold a dependency back or supply a missing one.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pscausal import PrincipalSurvival
from pscausal.datasets import make_aspirin_trial

README = Path(__file__).resolve().parents[1] / "README.md"
MOST_MEGABYTES = 900
N_ROWS = 50_000


def check_size() -> None:
    """Measure the environment."""
    files = [path for path in Path(sys.prefix).rglob("*") if not path.is_symlink()]
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    print(f"The environment takes {megabytes:.0f} MB, with pandas {pd.__version__}.")
    assert megabytes < MOST_MEGABYTES


def run_the_readme(folder: Path) -> None:
    """Run its Python code."""
    blocks = re.findall(r"^```python\n(.*?)^```", README.read_text("utf-8"), re.M | re.S)
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=folder, check=True)
    assert (folder / "compliers.png").exists()


def analyze_a_large_file(folder: Path) -> None:
    """Hold the command, on a CSV of some megabytes, to a fit on the table that was written."""
    X, y = make_aspirin_trial(N_ROWS, random_state=0)
    table = X.join(pd.DataFrame(y).astype({"assigned": int, "received": int, "event": int}))
    table.assign(id=[f"{row:06}" for row in range(N_ROWS)]).to_csv(folder / "t.csv", index=False)
    roles = [word for name in y.dtype.names for word in (f"--{name}", name)]
    options = ["--covariates", *X, "--times", "12", "--out", "results"]
    command = [Path(sys.executable).with_name("pscausal"), "analyze", "t.csv", *roles, *options]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    assert "</html>" in (folder / "results/report.html").read_text("utf-8")
    found = pd.read_csv(folder / "results/effects.csv").estimate
    expected = PrincipalSurvival(times=12).fit(X, y).result_.effects().estimate
    np.testing.assert_allclose(found, expected, atol=1e-6)
    print(f"analyze gave the right effects on {(folder / 't.csv').stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    check_size()
    with tempfile.TemporaryDirectory() as scratch:
        run_the_readme(Path(scratch))
        analyze_a_large_file(Path(scratch))
