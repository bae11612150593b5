import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import shortcuts
import torch
from elsewhere import DEVICE, elsewhere
from filelock import FileLock
from helpers import LATER_STAGES, TINY, command
from hypothesis import settings
from races import watched

from fuzzyasr.utils.gpu.dispatch import can_interpret, has_triton

if not torch.cuda.is_available() and has_triton() and can_interpret():
    os.environ["TRITON_INTERPRET"] = "1"  # before Triton is imported

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    shortcuts.parse_each_config_once()
    shortcuts.compose_each_config_once()
    shortcuts.compose_with_fewer_copies()
    shortcuts.seed_only_devices_that_exist()
    shortcuts.collect_less_garbage()


def pytest_addoption(parser):
    about = "with no GPU, run the tests marked gpu on the stand-in device, which is slower"
    parser.addoption("--stand-in", action="store_true", help=about)


def pytest_ignore_collect(collection_path, config):
    """`-m gpu` imports only the files that need a GPU, whose host may lack the others' peers."""
    if config.getoption("markexpr") == "gpu" and collection_path.match("test_*.py"):
        return not re.search(r"with_triton|ON_GPU|mark\.gpu", collection_path.read_text()) or None
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Where tests run side by side, those that need a training run form two even groups."""
    for item in items:
        if "run" in getattr(item, "fixturenames", ()):
            later = "full_run" in item.fixturenames
            item.add_marker(pytest.mark.xdist_group("full_run" if later else "run"))


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """A temporary folder that is the same for all the processes of one test run."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory, shared_folder):
    """Tests leave the user's caches and W&B account alone."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FUZZYASR_CACHE", str(shared_folder / "cache"))
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, str(home / name.lower()))
        patch.setenv("NETRC", str(home / "netrc"))
        patch.delenv("WANDB_API_KEY", raising=False)
        yield


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(params=["numba", "torch"])
def backend(request):
    """The interpreter is slow, so Triton joins only the tests that have `with_triton`."""
    return request.param


@pytest.fixture
def device(request, backend):
    """Where a test of `backend` puts its tensors."""
    return request.getfixturevalue("kernel_device") if backend == "triton" else torch.device("cpu")


@pytest.fixture
def kernel_device(request):
    """A GPU; or else the CPU, where Triton's interpreter runs and races are looked for."""
    if torch.cuda.is_available():
        yield torch.device("cuda")
    elif request.config.getoption("--stand-in"):
        with watched(), elsewhere():
            yield DEVICE
    else:
        with watched():
            yield torch.device("cpu")


@pytest.fixture
def gpu(request):
    if not torch.cuda.is_available() and not request.config.getoption("--stand-in"):
        pytest.skip("no CUDA device")
    return request.getfixturevalue("kernel_device")


def _corpus(name):
    root = Path(os.environ.get("FUZZYASR_DATA", ""), name)
    if not os.environ.get("FUZZYASR_DATA") or not root.is_dir():
        pytest.skip(f"FUZZYASR_DATA has no {name} folder")
    return root.resolve()


@pytest.fixture(scope="session")
def an4_root():
    return _corpus("an4")


@pytest.fixture(scope="session")
def fsdd_root():
    return _corpus("fsdd")


@pytest.fixture(scope="session")
def run(shared_folder):
    """The folder of one small training run on the demo corpus, with the usual stages.

    The first process that needs it trains it.
    """
    folder = shared_folder / "usual_run"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "printed.txt").exists():
            options = [*TINY, f"run_dir={folder}", "wandb.mode=offline"]
            done = command("train", *options, draw=True, pictures=5)
            assert done.code == 0, done.err
            (folder / "printed.txt").write_text(done.out)
    return folder


@pytest.fixture(scope="session")
def full_run(run, tmp_path_factory):
    """That run, continued with the segment-based stages, the phone groups and knowledge."""
    folder = tmp_path_factory.mktemp("full_run")
    options = [f"ckpt={run}/model.ckpt", *LATER_STAGES, f"run_dir={folder}"]
    done = command("train", *options, draw=True)
    assert done.code == 0, done.err
    return folder


@pytest.fixture(scope="session")
def demo_corpus(run):
    from fuzzyasr.data.corpora.demo import demo
    from fuzzyasr.utils.files import default_cache

    return demo(default_cache() / "corpora/demo", utterances_per_voice=6, snr_db=25.0)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """A user's working folder, with a copy of the examples. Nothing of it is imported yet."""
    shutil.copytree(Path(__file__).parents[1] / "examples/mine", tmp_path / "mine")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
