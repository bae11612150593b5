"""What all Triton kernels must hold to. Each is checked against enumeration beside its peers."""

import logging
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from elsewhere import DEVICE, elsewhere
from helpers import command
from operators import SOME
from races import watched

import fuzzyasr
from fuzzyasr.evaluation.kernels.cases import FOR_THE_INTERPRETER, cases
from fuzzyasr.search.operators import operator_tables
from fuzzyasr.utils.gpu.dispatch import Buffers

pytest.importorskip("triton")
pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="see `fuzzyasr kernels`")

CPU, SMALL = torch.device("cpu"), FOR_THE_INTERPRETER._replace(frames=6, max_active=6)


def case_of(name, sizes=SMALL):
    return next(case for case in cases(sizes, CPU) if name in case.name)


def assert_like_numba(case, result):
    assert case.forms.difference(result, case.forms.numba(*case.arguments)) < 1e-5, case.name


def test_in_small_blocks_each_equals_numba_and_passes_every_barrier_with_no_race():
    with watched(block=8) as watcher:
        for case in cases(SMALL, CPU):
            assert_like_numba(case, case.forms.triton(*case.arguments))
    written = {
        (str(path), number): line
        for path in Path(fuzzyasr.__file__).parent.rglob("*_triton.py")
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if "debug_barrier" in line
    }
    assert watcher.barriers == written.keys()
    assert all("  # " in line for line in written.values()), "a barrier must say what it orders"


def test_a_race_is_found_when_any_barrier_of_a_kernel_is_taken_out():
    case = case_of("denominator")
    with watched() as watcher:
        case.forms.triton(*case.arguments)
    assert len(watcher.barriers) == 4
    for barrier in watcher.barriers:
        with watched(ignored_barrier=barrier, expect_races=True):
            case.forms.triton(*case.arguments)


def test_the_command_checks_each_and_compiles_it_with_no_spills(monkeypatch, tmp_path):
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    with watched():
        done = command("kernels")
    assert done.code == 0, done.out
    sources = Path(fuzzyasr.__file__).parent.rglob("*_triton.py")
    names = re.findall(r"@Kernel\ndef (\w+)", "".join(path.read_text() for path in sources))
    clean = re.findall(r"\| (\w+) +\| sm_(\d+) +\| \d+ +\| 0 ", done.out)
    assert sorted(clean) == sorted((name, target) for name in names for target in ("80", "90"))


def test_launches_and_waits_do_not_grow_with_the_frames():
    counted = []
    for frames in (3, 6):
        counted.append({})
        with watched(), elsewhere() as counts:
            for case in cases(SMALL._replace(frames=frames, utterances=1), DEVICE):
                counts.clear()
                case.forms.triton(*case.arguments)
                counted[-1][case.name] = dict(counts)
    assert counted[0] == counted[1]
    for name, counts in counted[0].items():
        # Segments and paths go to the host in one copy. An operator's parameters are read too.
        expected = "segment" in name or "search" in name
        assert counts["kernels"] == 1 and counts["waits"] == expected + ("search" in name), name


@pytest.mark.parametrize("operator", SOME, ids=str)
def test_every_operator_folds_as_in_numba(operator):
    from kernel_of_folds import fold_rows

    from fuzzyasr.search.operators.operators_triton import DeviceFold
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    fold, costs = (
        operator_tables.compile_operator(operator),
        (4 * torch.randn(3, 256) - 2).double().exp(),
    )
    costs[0, :4] = torch.tensor([0.0, 1e8, torch.inf, 0.5])
    with watched():
        Kernel(fold_rows)(
            (1,), DeviceFold.of(fold, CPU), costs, results := torch.empty(256).double()
        )
    expected = []
    for column in costs.T.tolist():
        total = fold.empty
        for cost in column:
            total = operator_tables.join(fold, total, operator_tables.phi(fold, cost))
        expected.append(operator_tables.close(fold, total, 3))
    np.testing.assert_allclose(results, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "module"),
    [("chain", "search.beam.fused.run_triton"), ("segment", "losses.lattice_free.segments_triton")],
)
def test_full_buffers_grow_or_else_numba_takes_over(name, module, caplog):
    case = case_of(name, SMALL._replace(utterances=1))
    for most, said in ((1 << 10, "buffer was full"), (4, "more hypotheses than")):
        enough = Buffers(most).enough
        tiny = mock.Mock(enough=lambda key, _, attempt, enough=enough: enough(key, 4, attempt))
        with (
            mock.patch(f"fuzzyasr.{module}.BUFFERS", tiny),
            watched(),
            caplog.at_level(logging.INFO),
        ):
            assert_like_numba(case, case.forms.run("triton", CPU, *case.arguments))
        assert said in caplog.text


def test_a_full_table_of_word_ends_is_noticed(monkeypatch):
    from fuzzyasr.search.beam.fused import run_triton

    case = case_of("chain", SMALL._replace(utterances=1, frames=40, max_active=4))
    once = mock.Mock(enough=lambda key, _, attempt: attempt(32) or ["full"])
    monkeypatch.setattr(run_triton, "BUFFERS", once)
    with watched():
        assert case.forms.triton(*case.arguments) == ["full"]
        monkeypatch.setattr(run_triton, "_ROWS_AN_END", 8)  # and as many hypotheses as before
        assert_like_numba(case, case.forms.triton(*case.arguments))


def test_a_batch_too_large_for_the_device_is_split():
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    launch = Kernel.__call__

    def one_at_most(kernel, grid, *arguments):
        if grid[0] > 1:
            raise torch.OutOfMemoryError
        launch(kernel, grid, *arguments)

    with watched(), mock.patch.object(Kernel, "__call__", one_at_most):
        for case in cases(SMALL._replace(utterances=3, frames=4), CPU):
            if "CTC" not in case.name and "fuzzy" not in case.name:
                assert_like_numba(case, case.forms.triton(*case.arguments))
