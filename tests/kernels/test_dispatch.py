"""How `backend=auto` guards the first GPU that it meets. These forms only stand for kernels."""

import logging
from unittest import mock

import pytest
import torch

from fuzzyasr import InputError
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.utils.gpu import dispatch, faults
from fuzzyasr.utils.gpu.dispatch import Forms, in_parts

CUDA = torch.device("cuda")


@pytest.fixture(autouse=True)
def fresh(monkeypatch, caplog):
    monkeypatch.setattr(dispatch, "_trusted", set())
    monkeypatch.setattr(dispatch, "_refused", set())
    monkeypatch.setattr(faults, "_suspects", set())
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    monkeypatch.setattr(dispatch, "has_triton", lambda: True)
    caplog.set_level(logging.INFO)
    yield
    dispatch._installed.cache_clear()
    dispatch._say.cache_clear()


def forms_with(triton):
    dispatch._installed.cache_clear()
    numba = mock.Mock(return_value=[1.0, torch.inf])
    return Forms("sums", numba, mock.Mock(), mock.Mock(side_effect=triton), lambda x: [x])


def test_only_the_first_batch_of_each_variant_is_checked(caplog):
    forms = forms_with(lambda: [1.00001, torch.inf])
    for variant in "aaba":
        assert forms.run("auto", CUDA, variant=variant)[0] == 1.00001
    assert forms.numba.call_count == 2 and not caplog.text


@pytest.mark.parametrize(
    ("triton", "cause"),
    [
        (lambda: [1.1, torch.inf], "differs from Numba by 0.1"),
        (lambda: [torch.nan, torch.inf], "differs"),
        (lambda: [1.0, 5.0], "differs"),
        (lambda: [1.0], "differs"),
        (RuntimeError("ptxas\nno kernel image"), "failed (RuntimeError: no kernel image)"),
    ],
)
def test_a_kernel_that_differs_or_fails_is_given_up_with_one_warning(triton, cause, caplog):
    forms = forms_with(triton)
    assert [forms.run("auto", CUDA) for _ in range(2)] == [[1.0, torch.inf]] * 2
    assert forms.triton.call_count == 1
    assert [r.levelname for r in caplog.records if cause in r.message] == ["WARNING"]


def test_with_no_triton_auto_warns_once_and_asking_for_it_is_an_error(monkeypatch, caplog):
    monkeypatch.setattr(dispatch, "has_triton", lambda: False)
    forms = forms_with(AssertionError)
    assert forms.run("auto", CUDA) == forms.run("auto", CUDA) == [1.0, torch.inf]
    assert caplog.text.count("Triton is not installed") == 1
    with pytest.raises(InputError, match="needs Triton"):
        forms.run("triton", CUDA)


def test_asked_for_by_name_it_hides_no_failure_and_needs_a_gpu():
    with pytest.raises(ZeroDivisionError):
        forms_with(ZeroDivisionError).run("triton", CUDA)
    with pytest.raises(InputError, match="needs a CUDA device"):
        forms_with(None).run("triton", torch.device("cpu"))


def test_a_fault_on_the_device_names_the_kernel_and_a_full_device_does_not_end_its_use():
    with pytest.raises(RuntimeError, match="failed in the Triton kernel for sums"):
        forms_with(torch.AcceleratorError("illegal address")).run("auto", CUDA)
    forms = forms_with([torch.OutOfMemoryError(), [1.00001, torch.inf]])
    assert [forms.run("auto", CUDA)[0] for _ in range(2)] == [1.0, 1.00001]


def test_one_utterance_too_large_for_the_device_runs_on_numba_and_the_kernel_stays_in_use(caplog):
    forms = forms_with(lambda: in_parts(mock.Mock(side_effect=torch.OutOfMemoryError), 5))
    assert forms.run("auto", CUDA) == forms.run("auto", CUDA) == [1.0, torch.inf]
    assert forms.triton.call_count == 2 and caplog.text.count("too large for the device") == 1


@pytest.mark.parametrize(
    "fault",
    [torch.AcceleratorError("?"), RuntimeError("Triton Error [CUDA]: an illegal memory access")],
)
def test_a_later_fault_names_the_suspects_or_with_blocking_launches_the_kernel(fault, monkeypatch):
    right = [1.0, torch.inf]
    earlier = forms_with(lambda: right)._replace(name="paths")
    forms = forms_with([right, fault, fault])
    for each in (earlier, forms, earlier):
        each.run("auto", CUDA)
    with pytest.raises(RuntimeError, match=r"kernel for paths; .*BLOCKING=1"), plain_errors():
        raise fault  # as when the network's next step meets it
    with pytest.raises(RuntimeError, match="after the Triton kernel for paths or sums;"):
        forms.run("auto", CUDA)
    monkeypatch.setenv("CUDA_LAUNCH_BLOCKING", "1")
    with pytest.raises(RuntimeError, match="failed in the Triton kernel for sums;"):
        forms.run("auto", CUDA)
