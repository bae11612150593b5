"""Errors against CPU time in adapting wav2vec2 to learners of English, beside transformers.

All get the same speech and language model, and tune their decoder's weights on the same dev set.
Our time is the whole command's, with that tuning. The peer's is that of its training steps alone.
"""

import argparse
import csv
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import soundfile
import torch
from matplotlib.figure import Figure

from benchmarks.align_mfa import cpu_seconds
from benchmarks.fine_tuning_peer import Peer
from fuzzyasr import Recognizer
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.data.corpora.forms.kaldi import Kaldi
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.lm import write_arpa
from fuzzyasr.metrics import error_rates
from fuzzyasr.metrics.significance import difference, wer_text
from fuzzyasr.utils.cpu import cache_few_kernels
from fuzzyasr.utils.files import default_cache

_MODEL = "facebook/wav2vec2-base-960h"
_AS_IT_IS = (
    f"features=wav2vec2 features.name={_MODEL} stages=[posteriors,tune] tune.lattices=true "
    "lm.order=3 search.beam=20 search.max_active=200 search.lm_look_ahead=true "
    "search.phone_beam=16 weights.lm_weight=1 weights.prior_scale=0"
)
_DEV, _TEST = 100, 250  # utterances


class Point(NamedTuple):
    system: str
    setting: str
    cpu_seconds: float
    dev_wer: float
    texts: list[str]  # of the test set


def splits_of(root: Path, minutes: float) -> dict[str, list[Utterance]]:
    """Dev's speakers are held out of train. No sentence is in two splits."""
    whole = Kaldi(root).corpus().splits
    available = sum(soundfile.info(u.path).duration for u in whole["train"]) / 60
    splits = {"train": _spread(whole["train"], round(len(whole["train"]) * minutes / available))}
    for name, count in ("dev", _DEV), ("test", _TEST):
        known = {u.words for split in splits.values() for u in split}
        splits[name] = _spread([u for u in whole[name] if u.words not in known], count)
    return splits


def _spread(speech: Sequence[Utterance], count: int) -> list[Utterance]:
    return [speech[place * len(speech) // count] for place in range(min(count, len(speech)))]


def write_manifests(splits: dict[str, list[Utterance]], work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    for name, speech in splits.items():
        rows = [(u.id, u.path.resolve(), " ".join(u.words), u.speaker) for u in speech]
        with (work / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([("id", "path", "text", "speaker"), *rows])


def ours(system: str, setting: str, overrides: Sequence[str], options: argparse.Namespace) -> Point:
    folder = options.work / f"{system} {setting}".strip().replace(" ", "-")
    paths = {"data.root": options.work, "lm.text": options.text, "run_dir": folder}
    command = [sys.executable, "-m", "fuzzyasr", "train", "data=manifest", "wandb.mode=disabled"]
    command += [f"{key}={json.dumps(str(path))}" for key, path in paths.items()]
    # Each run computes its own features, and all share the language model.
    (cache := folder.with_suffix(".cache")).mkdir(exist_ok=True)
    (models := options.work / "language_models").mkdir(exist_ok=True)
    if not (cache / models.name).exists():
        (cache / models.name).symlink_to(models.resolve())
    command += [f"cache_dir={json.dumps(str(cache))}", *overrides]
    seconds = cpu_seconds([*command, "split=dev"], folder.with_suffix(".log"))
    dev_wer = json.loads((folder / "metrics.json").read_text())["wer"]
    recognizer = Recognizer.load(folder / "model.ckpt")
    texts = [recognizer.transcribe(u.path).text for u in options.splits["test"]]
    if not (options.work / "lm.arpa").exists():
        write_arpa(recognizer.language_model, options.work / "lm.arpa")
    return Point(system, setting, seconds, dev_wer, texts)


def peer(rate: float, options: argparse.Namespace) -> list[Point]:
    """After a quarter, a half and all of its epochs."""
    model, splits, points = Peer(_MODEL, options.work / "lm.arpa"), options.splits, []
    count = options.peer_epochs
    for epoch, seconds in enumerate(model.epochs(splits["train"], count, rate), 1):
        if epoch in (count // 4, count // 2, count):
            scores = model.tuned(splits["dev"]), model.transcribe(splits["test"])
            setting = f"epoch {epoch} of {count}"
            points.append(Point(f"transformers, rate {rate:g}", setting, seconds, *scores))
    return points


def points(options: argparse.Namespace) -> Iterator[Point]:
    def kept(name: str, measure: Callable[[], list[Point]]) -> list[Point]:
        if not (file := options.work / f"{name}.json").exists():
            file.write_text(json.dumps(measure()))
        return [Point(*fields) for fields in json.loads(file.read_text())]

    yield from kept("as-it-is", lambda: [ours("as it is", "", _AS_IT_IS.split(), options)])
    for setting in options.settings:
        given = ["experiment=pretrained", f"encoder.name={_MODEL}", *setting.split()]
        arguments: Any = "fuzzyasr", setting, given, options
        yield from kept(f"fuzzyasr {setting}", lambda a=arguments: [ours(*a)])  # type: ignore[misc]
    for rate in options.peer_rates:
        name = f"peer-{rate:g}-{options.peer_epochs}"
        yield from kept(name, lambda rate=rate: peer(rate, options))  # type: ignore[misc]


def report(measured: Sequence[Point], test: Sequence[Utterance], plot: Path) -> None:
    said, speakers = [" ".join(u.words) for u in test], [str(u.speaker) for u in test]
    rates = [error_rates(said, point.texts, speakers=speakers) for point in measured]
    minutes = [0.0, *(point.cpu_seconds / 60 for point in measured[1:])]
    against = min(range(len(measured)), key=lambda i: _peer_dev_wer(measured[i]))
    rows = [
        [
            f"{point.system} {point.setting}",
            f"{time:.1f}",
            f"{point.dev_wer:.1f}",
            wer_text(rate.wer, rate.wer_interval),
            difference(*rate.against(rates[against])[:2]),
        ]
        for point, time, rate in zip(measured, minutes, rates, strict=True)
    ]
    header = ["System", "CPU min", "Dev WER", "Test WER", "Against the peer's best on dev"]
    print(f"{rates[0].counts.words} test words.\n\n{markdown_table(header, rows)}")
    axes = (figure := Figure((5.5, 3.5), layout="constrained")).subplots()
    axes.axhline(rates[0].wer, color="grey", linestyle=":", label=measured[0].system)
    for system in dict.fromkeys(point.system for point in measured[1:]):
        own = sorted(
            (minutes[i], rates[i].wer) for i, p in enumerate(measured) if p.system == system
        )
        axes.plot(*zip(*own, strict=True), marker="o", label=system)
    axes.set(xlabel="CPU minutes", ylabel="Test WER, %", xlim=0)
    axes.legend(loc="upper right", bbox_to_anchor=(1, 0.93))
    figure.savefig(plot, dpi=110)


def _peer_dev_wer(point: Point) -> float:
    return point.dev_wer if point.system.startswith("transformers") else torch.inf


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark fine_tuning", description=__doc__)
    add = parser.add_argument
    add("root", type=Path, help="speechocean762")
    add("text", type=Path, help="English text, for the language model")
    add("--minutes", type=float, default=15, help="of training speech (default: 15)")
    add("--settings", nargs="*", default=["", "model.epochs=2"], help="overrides, one for each run")
    add("--peer-epochs", type=int, default=12)
    add("--peer-rates", type=float, nargs="+", default=[1e-4])
    add("--work", type=Path, default=default_cache() / "benchmarks/fine_tuning", metavar="DIR")
    options = parser.parse_args()
    torch.set_num_threads(1)
    cache_few_kernels()
    with plain_errors():
        options.splits = splits_of(options.root, options.minutes)
        write_manifests(options.splits, options.work)
        report(list(points(options)), options.splits["test"], options.work / "fine_tuning.png")
    print(f"The plot and the runs are in {options.work}.")


if __name__ == "__main__":
    main()
