"""Hydra's private interface stays in one file, and Hydra out of the commands that need none."""

import ast
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hydra.core.plugins import Plugins

import evosim
from evosim.cli.hydra_program import multirun, private_api

PACKAGE = Path(evosim.__file__).parent
PRIVATE_FILE = Path(private_api.__file__)
# Such as `_make` of a named tuple, and the key with which a configuration names a class.
NOT_PRIVATE = {"_make", "_replace", "_asdict", "_target_"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def private_uses(path):
    """Private modules, private attributes that the file does not define, and replaced methods."""
    private_module = r"(hydra|omegaconf)\b.*\._|submitit\.\w+\."
    found = {name for name in imports(path) if re.match(private_module, name)}
    used = set()
    defined = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if is_own else used).add(node.attr)
        elif isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.AnnAssign):
            defined.add(ast.unparse(node.target))
        elif isinstance(node, ast.Call) and re.match(r"setattr\([A-Z]", ast.unparse(node)):
            found.add(ast.unparse(node))
    found |= {name for name in used - defined - NOT_PRIVATE if re.match("_[a-z]", name)}
    inherited = {*dir(private_api.Loader), *dir(private_api.FileSource)}
    return found | {name for name in defined & inherited if re.match("_[a-z]", name)}


def test_one_file_has_all_of_hydras_private_interface():
    uses = {path: private_uses(path) for path in (PACKAGE / "cli").rglob("*.py")}
    expected = {"hydra._internal.hydra.Hydra", "_load_single_config", "_return_value"}
    assert expected <= uses.pop(PRIVATE_FILE)
    assert {path.name: found for path, found in uses.items() if found} == {}


def test_the_product_mocks_nothing_and_only_the_command_knows_hydra():
    for path in PACKAGE.rglob("*.py"):
        libraries = {name.partition(".")[0] for name in imports(path)}
        assert not libraries & {"unittest", "mock"}, path
        if not path.is_relative_to(PACKAGE / "cli"):
            assert not libraries & {"hydra", "omegaconf", "submitit"}, path


def test_the_other_commands_do_not_import_hydra():
    modules = [f"evosim.cli.{path.stem}" for path in (PACKAGE / "cli").glob("[a-z]*.py")]
    program = (
        f"import sys, {', '.join(modules)}; print({{'hydra', 'omegaconf'}} & {{*sys.modules}})"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr


def test_hydra_gets_its_own_launchers_back_after_a_failure():
    usual = Plugins.instantiate_launcher
    with pytest.raises(ZeroDivisionError), private_api.launchers_wrapped(lambda *_: 1 / 0):
        Plugins.instance().instantiate_launcher()
    assert Plugins.instantiate_launcher is usual


def test_a_job_queued_by_an_earlier_release_finds_its_task():
    assert pickle.loads(b"cevosim.cli.multirun\n_job\n.") is multirun._job
    composer = pickle.loads(b"cevosim.cli.composer\nComposer\n)\x81(Vcommon\n(Vsolver=paper\nldb.")
    assert composer.template == ["solver=paper"]
