"""The four GMM stages of Kaldi's mini LibriSpeech recipe, with that recipe's settings.

Each stage leaves final.mdl, its tree, and the alignments that the next one starts from. Features
are written once to feats.ark, where Kaldi's scripts compute them again for every pass.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from benchmarks.kaldi_features import compute_mfcc
from benchmarks.kaldi_graphs import SELF_LOOP_SCALE, SILENCE_ID
from benchmarks.kaldi_steps import Shell
from fuzzyasr.data.corpus import Utterance

SHORTEST_UTTERANCES = 500
SPLICE = "splice-feats --left-context=3 --right-context=3"
TRANSFORM_ITERATIONS = (2, 4, 6, 12)  # of MLLT and of fMLLR
FEATURES, ALIGNMENTS = "ark,s,cs:feats.ark", "ark,s,cs:ali.ark"


@dataclass(frozen=True)
class Schedule:
    leaves: int  # the number of Gaussians starts from this
    gaussians: int
    iterations: int = 34
    growing_iterations: int = 25
    realign_at: Collection[int] = (10, 20, 30)
    silence_boost: float = 1.0
    power: float = 0.25  # a state's share of the Gaussians goes with this power of its count

    def gaussians_at(self, iteration: int) -> int:
        increment = (self.gaussians - self.leaves) // self.growing_iterations
        return self.leaves + increment * min(iteration - 1, self.growing_iterations)


def prepare_training_set(shell: Shell, utterances: Sequence[Utterance]) -> None:
    compute_mfcc(shell, utterances)
    ids = dict(shell.read("../lang/words.txt"))
    shell.write("text.int", sorted([u.id, *(ids[word] for word in u.words)] for u in utterances))


def train_monophones(shell: Shell) -> None:
    """A flat start on the shortest utterances, which are the easiest to align."""
    shell("feat-to-len ark:../train/mfcc.ark ark,t:lengths")
    by_length = sorted(shell.read("lengths"), key=lambda row: int(row[1]))
    shortest = {name for name, _ in by_length[:SHORTEST_UTTERANCES]}
    shell.write("shortest", ([name] for name in sorted(shortest)))
    shell.write("text.int", (row for row in shell.read("../train/text.int") if row[0] in shortest))
    shell(
        "subset-feats --include=shortest ark:../train/mfcc.ark ark:-"
        " | add-deltas ark:- ark:feats.ark"
    )
    shell("subset-feats --n=10 ark:feats.ark ark:sample.ark")
    shell(
        "gmm-init-mono --shared-phones=../lang/sets.int --train-feats=ark:sample.ark"
        " ../lang/topo 39 final.mdl tree"
    )
    shell("gmm-info final.mdl > info")
    states = next(int(row[-1]) for row in shell.read("info") if "pdfs" in row)
    _compile_graphs(shell, "text.int")
    shell(f"align-equal-compiled ark:graphs.ark {FEATURES} ark:ali.ark")
    _update(shell, f"--min-gaussian-occupancy=3 --mix-up={states} --power=0.25")

    realign_at = (*range(2, 11), *range(12, 21, 2), *range(23, 39, 3))
    schedule = Schedule(states, 1000, 39, 30, realign_at, silence_boost=1.25)
    _align(shell, schedule.silence_boost, beam=6)
    _viterbi_training(shell, schedule)

    shell("add-deltas ark:../train/mfcc.ark ark:feats.ark")
    _compile_graphs(shell)
    _align(shell, schedule.silence_boost)
    shell("rm feats.ark graphs.ark")


def train_deltas(shell: Shell) -> None:
    """tri1: tied triphones on MFCCs with their first and second differences."""
    schedule = Schedule(2000, 10_000, silence_boost=1.25)
    shell("add-deltas ark:../train/mfcc.ark ark:feats.ark")
    _tie_states(shell, "../mono", schedule.leaves)
    shell(f"gmm-mixup --mix-up={schedule.leaves} final.mdl occupancies final.mdl")
    _viterbi_training(shell, schedule)
    _align(shell)
    shell("rm feats.ark graphs.ark")


def train_lda_mllt(shell: Shell) -> None:
    """tri2b: seven frames are projected to 40 dimensions by final.mat."""
    schedule, spliced = Schedule(2500, 15_000), f"'ark:{SPLICE} ark:../train/mfcc.ark ark:- |'"

    def project() -> None:
        shell(f"transform-feats final.mat {spliced} ark:feats.ark")

    def update_mllt() -> None:
        shell(
            f"{_speech_posteriors('.')}"
            f" | gmm-acc-mllt --rand-prune=4 final.mdl {FEATURES} ark,s,cs:- mllt.acc"
        )
        shell("est-mllt mllt.mat mllt.acc")
        shell("gmm-transform-means mllt.mat final.mdl final.mdl")
        shell("compose-transforms mllt.mat final.mat composed.mat && mv composed.mat final.mat")
        project()

    shell(
        f"{_speech_posteriors('../tri1')}"
        f" | acc-lda --rand-prune=4 ../tri1/final.mdl {spliced} ark,s,cs:- lda.acc"
    )
    shell("est-lda --dim=40 final.mat lda.acc")
    project()
    _tie_states(shell, "../tri1", schedule.leaves)
    _viterbi_training(shell, schedule, update_mllt)
    _align(shell)
    shell("rm feats.ark graphs.ark")


def train_sat(shell: Shell) -> None:
    """tri3b: speaker-adaptive training. unadapted.mdl has the same Gaussians, before fMLLR."""
    schedule = Schedule(2500, 15_000, power=0.2)

    def update_fmllr(stage: str = ".") -> None:
        shell(
            f"{_speech_posteriors(stage)} | gmm-est-fmllr --spk2utt=ark:../train/spk2utt"
            f" {stage}/final.mdl {FEATURES} ark,s,cs:- ark:fmllr.ark"
        )
        adapt_features(shell, "../train/utt2spk")

    project_features(shell, "../train/mfcc.ark")
    shell("ln feats.ark unadapted.ark")
    update_fmllr("../tri2b")
    _tie_states(shell, "../tri2b", schedule.leaves)
    _viterbi_training(shell, schedule, update_fmllr)
    shell(
        f"ali-to-post {ALIGNMENTS} ark:- | gmm-acc-stats-twofeats final.mdl {FEATURES}"
        " ark,s,cs:unadapted.ark ark,s,cs:- stats"
    )
    shell("gmm-est --remove-low-count-gaussians=false final.mdl stats unadapted.mdl")
    shell("rm feats.ark unadapted.ark graphs.ark")


def project_features(shell: Shell, mfcc: str) -> None:
    """Write feats.ark with tri2b's LDA and MLLT."""
    shell(f"{SPLICE} ark:{mfcc} ark:- | transform-feats ../tri2b/final.mat ark:- ark:feats.ark")


def adapt_features(shell: Shell, utt2spk: str) -> None:
    """Apply fmllr.ark to feats.ark, on top of the transforms that it has had already."""
    shell(f"transform-feats --utt2spk=ark:{utt2spk} ark:fmllr.ark {FEATURES} ark:adapted.ark")
    shell("mv adapted.ark feats.ark")


def _viterbi_training(
    shell: Shell, schedule: Schedule, update_transform: Callable[[], None] | None = None
) -> None:
    for iteration in range(1, schedule.iterations + 1):
        if iteration in schedule.realign_at:
            _align(shell, schedule.silence_boost)
        if update_transform and iteration in TRANSFORM_ITERATIONS:
            update_transform()
        _update(shell, f"--mix-up={schedule.gaussians_at(iteration)} --power={schedule.power}")


def _tie_states(shell: Shell, previous: str, leaves: int) -> None:
    """A tree from the alignments of the stage before, and one Gaussian for each of its leaves."""
    model, alignments = f"{previous}/final.mdl", f"ark,s,cs:{previous}/ali.ark"
    shell(f"acc-tree-stats --ci-phones={SILENCE_ID} {model} {FEATURES} {alignments} tree.acc")
    shell("cluster-phones tree.acc ../lang/sets.int questions.int")
    shell("cat ../lang/extra_questions.int >> questions.int")
    shell("compile-questions ../lang/topo questions.int questions")
    shell(
        f"build-tree --max-leaves={leaves} tree.acc ../lang/roots.int questions ../lang/topo tree"
    )
    shell("gmm-init-model --write-occs=occupancies tree tree.acc ../lang/topo final.mdl")
    shell(f"convert-ali {model} final.mdl tree {alignments} ark:ali.ark")
    shell("rm tree.acc")
    _compile_graphs(shell)


def _compile_graphs(shell: Shell, transcripts: str = "../train/text.int") -> None:
    shell(f"compile-train-graphs tree final.mdl ../lang/L.fst ark:{transcripts} ark:graphs.ark")


def _align(shell: Shell, silence_boost: float = 1.0, beam: int = 10) -> None:
    shell(
        f"gmm-boost-silence --boost={silence_boost} {SILENCE_ID} final.mdl - | gmm-align-compiled"
        f" --transition-scale=1 --acoustic-scale=0.1 --self-loop-scale={SELF_LOOP_SCALE}"
        f" --beam={beam} --retry-beam={4 * beam} - ark:graphs.ark {FEATURES} ark:ali.ark"
    )


def _update(shell: Shell, options: str) -> None:
    shell(f"gmm-acc-stats-ali final.mdl {FEATURES} {ALIGNMENTS} stats")
    shell(f"gmm-est {options} final.mdl stats final.mdl")


def _speech_posteriors(stage: str) -> str:
    """A command that prints a stage's alignments as posteriors, with no weight on silence."""
    return (
        f"ali-to-post ark:{stage}/ali.ark ark:-"
        f" | weight-silence-post 0 {SILENCE_ID} {stage}/final.mdl ark:- ark:-"
    )
