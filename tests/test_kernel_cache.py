"""Compiled code follows its helpers, and needs no folder that lasts."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fuzzyasr

KERNEL = """
from fuzzyasr.utils.compiling import compiled
from made.helper import STEP

@compiled()
def kernel():
    return STEP

print(kernel(), sum(kernel.stats.cache_hits.values()))
"""
ROOM_FOR_THE_INDEX = """
import os, resource
if "FULL" in os.environ:
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
"""


def run(folder, **environment):
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k} | environment
    command = [sys.executable, "-B", "-c", "import made.kernel"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.stdout.strip(), done.stderr


def package(folder):
    (made := folder / "made").mkdir()
    (made / "kernel.py").write_text(KERNEL)
    (made / "helper.py").write_text("from made.constants import STEP\n")
    (made / "constants.py").write_text("STEP = 1\n")
    return made


def test_a_kernel_is_compiled_again_when_a_module_that_it_imports_changes(tmp_path):
    made = package(tmp_path)
    assert [run(tmp_path)[0] for _ in range(2)] == ["1 0", "1 1"]
    (made / "constants.py").write_text("STEP = 2\n")
    assert run(tmp_path)[0] == "2 0"


def test_a_kernel_is_compiled_again_when_the_type_of_its_argument_has_been_renamed(tmp_path):
    made = package(tmp_path)
    for name in ("Task", "Job"):
        record = f"import collections\n{name} = collections.namedtuple('{name}', 'step')\n"
        (made / "helper.py").write_text(f"{record}STEP = {name}(3)\n")
        source = KERNEL.replace(
            "def kernel():\n    return STEP", "def kernel(x):\n    return x.step"
        )
        (made / "kernel.py").write_text(source.replace("kernel(),", "kernel(STEP),"))
        assert run(tmp_path)[0] == "3 0"


def test_a_full_disk_neither_stops_a_kernel_nor_leaves_its_old_code_in_use(tmp_path):
    pytest.importorskip("resource")
    made = package(tmp_path)
    assert run(tmp_path)[0] == "1 0"
    (made / "constants.py").write_text(f"STEP = 2\n{ROOM_FOR_THE_INDEX}")
    assert [run(tmp_path, FULL="1"), run(tmp_path)] == [("2 0", "")] * 2


def test_it_compiles_where_no_cache_can_be_written(tmp_path):
    (package(tmp_path) / "__pycache__").touch()  # a file in the way stops even the superuser
    (tmp_path / "home").touch(), (tmp_path / "tmp").mkdir()
    printed, warned = run(tmp_path, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path / "tmp"))
    assert printed == "1 0" and "a temporary one serves" in warned
    assert not list((tmp_path / "tmp").iterdir())


def test_no_kernel_uses_numbas_own_cache():
    files = Path(fuzzyasr.__file__).parent.rglob("*.py")
    assert not [path for path in files if "cache=True" in path.read_text()]
