"""Start-up: nothing slow is loaded before it is needed, and loading can be interrupted."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import pscausal

STARTS = {
    "script": "from pscausal._cli import main; sys.exit(main())",
    "module": "import runpy; runpy.run_module('pscausal', run_name='__main__')",
}
ON_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Finder:
    def find_spec(self, name, *rest):
        if name in ("numpy", "pandas", "scipy", "sklearn"):
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                raise ImportError("as compiled libraries report it")
sys.meta_path.insert(0, Finder())
"""


def python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(("word", "status"), [("--help", 0), ("--hlep", 2), ("--rmst", 130)])
def test_libraries_load_after_parsing_and_can_be_interrupted(start, word, status):
    done = python(ON_IMPORT + STARTS[start], "demo", word)
    assert done.returncode == status
    assert len(done.stderr.splitlines()) == (1 if status else 0)


def test_the_garbage_collector_is_on_again_after_loading():
    command = "'analyze', 'absent.csv', '--assigned=a', '--received=a', '--time=t', '--event=e'"
    code = f"import gc; from pscausal._cli import main; main([{command}, '--covariates=x']); "
    done = python(code + "print(gc.isenabled(), gc.get_freeze_count() > 100_000)")
    assert done.stdout.split() == ["True", "True"] and "absent.csv" in done.stderr


def test_parts_load_on_first_use():
    done = python("import pscausal; pscausal.plot.effects; from pscausal import *; pool, datasets")
    assert (done.returncode, done.stderr) == (0, "")
    assert set(pscausal.__all__) <= set(dir(pscausal)) and not hasattr(pscausal, "nothing")
    assert pickle.loads(pickle.dumps(pscausal.Result)) is pscausal.Result


def test_type_checkers_see_the_names_that_programs_get():
    tree = ast.parse(Path(pscausal.__file__).read_text(encoding="utf-8"))
    imports = next(node for node in tree.body if isinstance(node, ast.If)).body
    seen = {alias.name: node.module for node in imports for alias in node.names}
    assert {*seen, "__version__"} == set(pscausal.__all__)
    assert {name: f".{home}" for name, home in seen.items() if home} == pscausal._HOMES
