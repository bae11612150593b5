"""What all Triton kernels must hold to. Each is checked against enumeration beside its peers."""

import logging
import re
from collections import defaultdict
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

CPU, SMALL = torch.device("cpu"), FOR_THE_INTERPRETER._replace(frames=6, max_active=6)


def case_of(name, sizes=SMALL, device=CPU):
    return next(case for case in cases(sizes, device) if name in case.name)


def assert_like_numba(case, result):
    assert case.forms.difference(result, case.forms.expected(*case.arguments)) < 1e-5, case.name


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


def test_the_command_checks_each_and_compiles_it_with_no_spills(monkeypatch):
    """As with Numba's cache, a kernel is compiled again only if its source has changed."""
    monkeypatch.setenv("TRITON_CACHE_DIR", str(Path(__file__).with_name("__pycache__") / "triton"))
    with watched():
        done = command("kernels")
    assert done.code == 0, done.out
    sources = Path(fuzzyasr.__file__).parent.rglob("*_triton.py")
    names = re.findall(r"@Kernel\ndef (\w+)", "".join(path.read_text() for path in sources))
    clean = re.findall(r"\| (\w+) +\| sm_(\d+) +\| \d+ +\| 0 ", done.out)
    assert sorted(clean) == sorted((name, target) for name in names for target in ("80", "90"))


def test_launches_and_waits_do_not_grow_with_the_frames():
    counted = []
    for frames in (2, 3, 6):  # the first also uploads what then stays on the device
        counted.append({})
        with watched(), elsewhere() as counts:
            for case in cases(SMALL._replace(frames=frames, utterances=1), DEVICE):
                counts.clear()
                case.forms.triton(*case.arguments)
                counted[-1][case.name] = dict(counts)
    assert counted[1] == counted[2]
    for name, counts in counted[1].items():
        # Segments and paths go to the host in one copy, after their count or the priors.
        waits = 2 * ("segment" in name or "search" in name)
        assert (counts["kernels"], counts["waits"]) == (1, waits), name


@pytest.mark.gpu
@pytest.mark.parametrize("operator", SOME, ids=str)
def test_every_operator_folds_as_in_numba(kernel_device, operator):
    from kernel_of_folds import fold_rows

    from fuzzyasr.search.operators.operators_triton import DeviceFold
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    fold, costs = (
        operator_tables.compile_operator(operator),
        (4 * torch.randn(3, 256) - 2).double().exp(),
    )
    costs[0, :4] = torch.tensor([0.0, 1e8, torch.inf, 0.5])
    tables, results = DeviceFold.of(fold, kernel_device), costs[0].to(kernel_device, copy=True)
    Kernel(fold_rows)((1,), tables, costs.to(kernel_device), results)
    expected = []
    for column in costs.T.tolist():
        total = fold.empty
        for cost in column:
            total = operator_tables.join(fold, total, operator_tables.phi(fold, cost))
        expected.append(operator_tables.close(fold, total, 3))
    np.testing.assert_allclose(results.cpu(), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.gpu
@pytest.mark.parametrize("most", [1, 7, 40, 300])
def test_totals_that_agree_to_twelve_digits_are_told_apart(kernel_device, most):
    from kernel_of_selection import select

    from fuzzyasr.search.beam.fused.records import Pool, Room
    from fuzzyasr.search.beam.fused.selection_triton import NO_KEY, NO_RANK
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    random, size = np.random.default_rng(most), 512
    totals = random.choice([-400.0, 3.0], size) * (1 + 1e-13 * random.integers(20, size=size))
    keys = random.integers(200, size=size)
    pool = Pool(*[torch.tensor(totals, device=kernel_device)] * len(Pool._fields))
    pool = pool._replace(key=torch.tensor(keys, device=kernel_device))
    lists = (torch.arange(2 * size, dtype=torch.int32, device=kernel_device) for _ in range(5))
    tables = (torch.full((2 * size,), x.value, device=kernel_device) for x in (NO_KEY, NO_RANK))
    room, counts = Room(*lists, *tables), torch.zeros(2, dtype=torch.int32, device=kernel_device)
    Kernel(select)((1,), pool, room, size, most, counts)

    best = {keys[row]: row for row in np.argsort(totals, kind="stable")[::-1]}
    ranked = sorted(best.values(), key=lambda row: (totals[row], row))
    tied = [row for row in ranked if totals[row] <= totals[ranked[:most][-1]]]
    assert room.parents[: int(counts[0])].tolist() == sorted(ranked[:most])
    assert room.starts[: int(counts[1])].tolist() == sorted(tied)


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("name", "module"),
    [("chain", "search.beam.fused.run_triton"), ("segment", "losses.lattice_free.segments_triton")],
)
def test_full_buffers_grow_or_else_numba_takes_over(kernel_device, name, module, caplog):
    case = case_of(name, SMALL._replace(utterances=1), kernel_device)
    for most, said in ((1 << 10, "buffer was full"), (4, "more hypotheses than")):
        enough = Buffers(most).enough
        tiny = mock.Mock(enough=lambda key, _, attempt, enough=enough: enough(key, 4, attempt))
        with (
            mock.patch(f"fuzzyasr.{module}.BUFFERS", tiny),
            caplog.at_level(logging.INFO),
        ):
            assert_like_numba(case, case.forms.run("triton", kernel_device, *case.arguments))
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


@pytest.mark.gpu
def test_a_batch_too_large_for_the_device_is_split(kernel_device):
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    launch = Kernel.__call__

    def one_at_most(kernel, grid, *arguments):
        if grid[0] > 1:
            raise torch.OutOfMemoryError
        launch(kernel, grid, *arguments)

    with mock.patch.object(Kernel, "__call__", one_at_most):
        for case in cases(SMALL._replace(utterances=3, frames=4), kernel_device):
            if "CTC" not in case.name and "fuzzy" not in case.name:
                assert_like_numba(case, case.forms.triton(*case.arguments))


def test_no_size_of_batch_compiles_a_kernel_again():
    """Triton's own binder says what a launch would be compiled for."""
    from triton.backends.compiler import GPUTarget
    from triton.compiler import make_backend
    from triton.runtime.jit import JITFunction, create_function_from_signature

    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    keys, compiler = defaultdict(set), make_backend(GPUTarget("cuda", 90, 32))

    def note(kernel, arguments):
        jitted = JITFunction(kernel.jitted.fn, **Kernel.unspecialised(kernel.jitted.fn))
        bind = create_function_from_signature(jitted.signature, jitted.params, compiler)
        keys[kernel.name].add(repr(bind(*arguments, BLOCK=256)[1]))
        raise InterruptedError

    with Kernel.observed(note):
        for utterances, frames in ((1, 7), (3, 5), (4, 8)):
            for case in cases(SMALL._replace(utterances=utterances, frames=frames), CPU):
                with pytest.raises(InterruptedError):
                    case.forms.triton(*case.arguments)
    assert {name: len(each) for name, each in keys.items()} == dict.fromkeys(keys, 1) != {}


def test_the_first_batchs_check_leaves_room_for_a_right_kernel_on_long_speech():
    """The torch form, like the kernel, keeps the small posteriors that Numba drops."""
    case = case_of("gradient", SMALL._replace(utterances=1, frames=1500, phones=6, words=12))
    right = case.forms.torch(*case.arguments)
    assert case.forms.difference(right, case.forms.numba(*case.arguments)) > 1e-5
    assert case.forms.difference(right, case.forms.expected(*case.arguments)) < 1e-6
