import ast
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder
from helpers import TINY

from fuzzyasr import Recognizer

ROOT = Path(__file__).parents[1]


def test_the_installed_wheel_trains_and_transcribes_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site, pip = tmp_path / "site", [sys.executable, "-m", "pip", "install", "--quiet"]
    subprocess.run(
        [*pip, "--no-deps", "--no-compile", "--no-index", "--target", site, wheel], check=True
    )
    shipped = site / "fuzzyasr/conf"
    assert {path.relative_to(shipped) for path in shipped.rglob("*.yaml")} == {
        path.relative_to(ROOT / "conf") for path in (ROOT / "conf").rglob("*.yaml")
    }
    assert (site / "hydra_plugins/fuzzyasr_optuna.py").exists()
    (shipped / "experiment/shipped.yaml").write_text("# @package _global_\nstages: [hmm]\n")

    for compiled in (ROOT / "fuzzyasr").rglob("*.nb[ic]"):  # saves a minute of compiling
        (copy := site / compiled.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)
    for source in site.glob("fuzzyasr/**/*.py"):
        shutil.copystat(ROOT / source.relative_to(site), source)

    def installed(name, *arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        line = [site / f"bin/fuzzyasr-{name}", *arguments]
        return subprocess.check_output(line, cwd=tmp_path, env=environment, text=True)

    options = [*TINY, "data.utterances_per_voice=2", "search.max_active=30", "search.beam=20"]
    installed("train", *options, "experiment=shipped", "run_dir=run")
    speech = ROOT / "tests/released/speech.flac"
    heard = Recognizer.load(tmp_path / "run/model.ckpt").transcribe(speech).text
    assert heard and installed("transcribe", "run/model.ckpt", speech) == f"{speech}\t{heard}\n"


def test_every_import_is_a_declared_dependency():
    def plain(name):
        return re.split(r"[^\w.-]", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    imported = {
        (alias.name if isinstance(node, ast.Import) else node.module).split(".")[0]
        for path in (ROOT / "fuzzyasr").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    providers = importlib.metadata.packages_distributions()
    needed = {
        plain(providers[name][0]) for name in imported - sys.stdlib_module_names - {"fuzzyasr"}
    }
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + extras["pretrained"] + extras["triton"]
    assert needed <= set(map(plain, declared))


def test_transcribing_imports_neither_lightning_nor_wandb_nor_hydra():
    released = ROOT / "tests/released"
    code = "import sys, fuzzyasr.cli.transcribe as t; t.main(); print(*sys.modules)"
    files = [released / "format2/classifier.ckpt", released / "speech.flac"]
    printed = subprocess.check_output([sys.executable, "-c", code, *files, "--reject"], text=True)
    heavy = {"lightning", "wandb", "hydra", "optuna", "matplotlib", "transformers", "triton"}
    assert "numba" in printed.split() and heavy.isdisjoint(printed.split())


def test_importing_the_decoder_imports_neither_lightning_nor_wandb_nor_hydra():
    code = "import sys; from fuzzyasr.search import Decoder; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numba" in modules and {"lightning", "wandb", "hydra", "omegaconf"}.isdisjoint(modules)
