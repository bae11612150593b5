"""The import paths of an earlier release, from released/names.txt."""

import importlib
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest

LINES = (Path(__file__).parent / "released/names.txt").read_text().splitlines()
RELEASED = {line.split()[0]: line.split()[1:] for line in LINES}


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_import_path_has_its_names(module):
    for name in RELEASED[module]:
        assert hasattr(importlib.import_module(module), name), name


def test_a_released_path_gives_the_same_object_and_can_be_patched():
    from fuzzyasr.models.views import Views

    from fuzzyasr.lm import arpa
    from fuzzyasr.models.frame_features import FrameFeatures

    assert Views is FrameFeatures
    reader = arpa.read_arpa
    with mock.patch("fuzzyasr.data.arpa.read_arpa", "patched"):
        assert arpa.read_arpa == "patched"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fuzzyasr.data.arpa.read_arpa", "patched")
        assert arpa.read_arpa == "patched"
    assert arpa.read_arpa is reader
    with pytest.raises(ImportError):
        from fuzzyasr.data.arpa import no_such_name  # noqa: F401


def test_released_star_imports_and_dotted_names_work_in_a_new_process():
    code = (
        "import fuzzyasr; assert fuzzyasr.errors.InputError is fuzzyasr.InputError\n"
        "from fuzzyasr.data import *; from fuzzyasr.data.text import *\n"
        "print(read_arpa.__module__, read_lines.__module__)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["fuzzyasr.lm.arpa", "fuzzyasr.data.io.text"]


def test_the_search_package_still_offers_system():
    from fuzzyasr import System, search

    assert search.System is System and "System" in search.__all__


def test_released_keywords_and_attributes_reach_their_new_names():
    from fuzzyasr.evaluation.boundaries import matches
    from fuzzyasr.search.stacks import StackSearch

    from fuzzyasr import Recognizer

    assert matches(found=[3, 9], true=[4], tolerance=1) == 1
    recognizer = Recognizer.load(Path(__file__).parent / "released/format2/classifier.ckpt")
    assert "boundary" in recognizer.figures and replace(recognizer, figures={}).dev_metrics == {}
    product = recognizer.systems["product"]
    stacked = replace(product, stacks=StackSearch())
    assert (
        stacked.stacks == StackSearch() and replace(stacked, stacks=None).search == product.search
    )
