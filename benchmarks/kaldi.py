"""Errors and CPU time of our quick mini LibriSpeech recipe, beside Kaldi's GMM recipe.

Kaldi trains up to tri3b (LDA, MLLT and speaker-adaptive training), and has our lexicon and
language model. Each side is tuned on dev-clean's speakers who are not in dev-clean-2, and is
scored on dev-clean-2.
"""

import argparse
import json
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from benchmarks import kaldi_decoding, kaldi_gmm, kaldi_graphs
from benchmarks.kaldi_steps import Shell, cpu_seconds, run_step
from benchmarks.kaldi_vocabulary import (
    FIRST_PASS_LM,
    FULL_LM,
    configured_run,
    path_override,
    python_command,
    require_same_vocabulary,
)
from benchmarks.timing import matrix_gflops, verdict
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.data.corpus import respell
from fuzzyasr.data.io.lexicon import read_lexicon
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import difference, wer_interval, wer_text
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import file_digest, has_files, write_text

EXPERIMENT = "mini_librispeech_quick"
INSTALL = 'micromamba create -y -p PREFIX -c conda-forge "kaldi=*=cpu*"'

# The steps that count as Kaldi's time. Its recipe downloads its first-pass language model, so
# making ours does not count.
PHASES = {
    "lexicon and language model": ["vocabulary"],
    "features and training": ["train", "mono", "tri1", "tri2b", "tri3b"],
    "graphs": ["lang", "graph"],
    "tuning on dev": ["dev_lattices", "dev"],
    "decoding dev-clean-2": ["test"],
}


def find_binaries(prefix: Path | None) -> Path:
    program = shutil.which("gmm-latgen-faster", path=prefix / "bin" if prefix else None)
    if program is None:
        place = f"in {prefix}" if prefix else "on PATH"
        raise InputError(f"Kaldi is not {place}; run `{INSTALL}`, and give --kaldi PREFIX")
    return Path(program).absolute().parent


def claim(work: Path, root: Path, text: Path) -> float:
    """Make sure that `work` is this comparison's. Returns the GFLOPS of its first run."""
    record, inputs = work / "benchmark.json", {"root": str(root), "text": file_digest(text)}
    if not record.exists():
        require(not has_files(work), f"{work}: holds other files; choose another --work")
        write_text(record, json.dumps(inputs | {"gflops": matrix_gflops()}) + "\n")
    saved = json.loads(record.read_text("utf-8"))
    for name, value in inputs.items():
        require(saved[name] == value, f"{work}: was run with another --{name}; change --work")
    return saved["gflops"]


def run_ours(folder: Path, inputs: Sequence[str]) -> None:
    places = path_override("run_dir", folder), path_override("cache_dir", folder / "cache")
    command = python_command("fuzzyasr", "train", f"experiment={EXPERIMENT}", *inputs, *places)
    run_step(Shell(folder), lambda shell: shell(command))


def run_kaldi(folder: Path, inputs: Sequence[str], binaries: Path) -> None:
    def step(name: str, work: Callable[[Shell], object]) -> None:
        run_step(Shell(folder / name, binaries), work)

    def vocabulary(shell: Shell, lm: Sequence[str]) -> None:
        shell(python_command("benchmarks.kaldi_vocabulary", *inputs, *lm))

    corpus = configured_run(inputs).corpus
    step("vocabulary", partial(vocabulary, lm=FULL_LM))
    lexicon = read_lexicon(folder / "vocabulary/lexicon.txt")
    train, dev, test = (respell(corpus.split(name), lexicon) for name in ("train", "dev", "test"))
    # Half of dev is enough to choose two weights, and leaves each speaker about as much speech to
    # adapt on as a speaker of dev-clean-2 has.
    dev = sorted(dev, key=lambda utterance: utterance.id)[::2]
    step("lang", kaldi_graphs.prepare_lang)
    step("train", partial(kaldi_gmm.prepare_training_set, utterances=train))
    step("mono", kaldi_gmm.train_monophones)
    step("tri1", kaldi_gmm.train_deltas)
    step("tri2b", kaldi_gmm.train_lda_mllt)
    step("tri3b", kaldi_gmm.train_sat)
    step("first_pass_lm", partial(vocabulary, lm=FIRST_PASS_LM))
    step("graph", kaldi_graphs.build_graph)
    step("dev_lattices", partial(kaldi_decoding.make_lattices, utterances=dev))
    step("dev", partial(kaldi_decoding.choose_weights, dev=dev))
    step("test", partial(kaldi_decoding.decode, test=test))


def wer_cell(results: Results) -> str:
    return wer_text(results.counts.wer, wer_interval([row.counts for row in results.rows]))


def report(work: Path, gflops: float) -> str:
    """The table of the sides that have finished."""
    kaldi, ours = work / "kaldi", work / "ours"
    wer, total = "WER % on dev-clean-2 (95% interval)", "CPU seconds in all"
    columns: dict[str, dict[str, str]] = {}
    notes = [f"One core multiplies float32 matrices at {gflops:.0f} GFLOPS."]
    if cpu_seconds(kaldi / "test") is not None:
        phases = {
            phase: sum(cpu_seconds(kaldi / step) or 0.0 for step in steps)
            for phase, steps in PHASES.items()
        }
        their_results, their_seconds = Results.read(kaldi / "test"), sum(phases.values())
        columns["Kaldi tri3b"] = {
            wer: wer_cell(their_results),
            "WER % on every second dev utterance": wer_cell(Results.read(kaldi / "dev")),
            **{f"CPU seconds: {phase}": f"{seconds:.0f}" for phase, seconds in phases.items()},
            total: f"{their_seconds:.0f}",
        }
        lm_weight, penalty, _ = Shell(kaldi / "dev").read("weights.txt")[0]
        notes.append(f"Kaldi's LM weight is {lm_weight}, and its insertion penalty {penalty}.")
    if (our_seconds := cpu_seconds(ours)) is not None:
        our_results = Results.read(ours)
        columns["fuzzyasr"] = {wer: wer_cell(our_results), total: f"{our_seconds:.0f}"}
    if len(columns) == 2:
        require_same_vocabulary(ours / "model.ckpt", kaldi / "vocabulary")
        references = [
            [(row.utterance.id, row.utterance.words) for row in results.rows]
            for results in (our_results, their_results)
        ]
        require(references[0] == references[1], f"{ours}: its ref.trn is not Kaldi's")
        assert our_seconds is not None
        paired, ratio = our_results.against(their_results), our_seconds / their_seconds
        columns["fuzzyasr"] |= {
            "CPU time over Kaldi's": f"{ratio:.2f}",
            "WER minus Kaldi's (95% interval)": difference(paired.difference, paired.interval),
            "p of the paired permutation test": f"{paired.p:.3g}",
        }
        notes.append(
            f"Fewer errors: {verdict(paired.difference < 0)}. Less CPU time: {verdict(ratio < 1)}."
        )
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [[name, *(column.get(name, "") for column in columns.values())] for name in names]
    return "\n".join([markdown_table(["", *columns], rows), *notes])


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark kaldi", description=__doc__)
    add = parser.add_argument
    add("--root", type=Path, required=True, help="holds train-clean-5, dev-clean and dev-clean-2")
    add("--text", type=Path, required=True, help="for the language model, one sentence a line")
    add("--kaldi", type=Path, metavar="PREFIX", help="holds Kaldi's bin; by default, PATH has it")
    add("--work", type=Path, default=Path("runs/kaldi"), help="finished steps here are kept")
    add("--only", choices=["kaldi", "ours"], help="run one side")
    options = parser.parse_args()
    root, text, work = (path.resolve() for path in (options.root, options.text, options.work))
    with plain_errors():
        binaries = None if options.only == "ours" else find_binaries(options.kaldi)
        for name in ("train-clean-5", "dev-clean", "dev-clean-2"):  # no download may be timed
            require((root / name).is_dir(), f"{root}: has no folder {name}")
        gflops = claim(work, root, text)
        inputs = path_override("data.root", root), path_override("lm.text", text)
        if options.only != "kaldi":
            run_ours(work / "ours", inputs)
        if binaries:
            run_kaldi(work / "kaldi", inputs, binaries)
        print(report(work, gflops))


if __name__ == "__main__":
    main()
