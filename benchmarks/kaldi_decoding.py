"""Two-pass fMLLR decoding with tri3b, and the choice of its weights from lattices."""

from collections.abc import Sequence
from itertools import product

from benchmarks.kaldi_features import compute_mfcc
from benchmarks.kaldi_gmm import FEATURES, adapt_features, project_features
from benchmarks.kaldi_graphs import SILENCE_ID
from benchmarks.kaldi_steps import Shell
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.metrics.scores import Results, Scored

# Kaldi's scoring stops at a weight of 17, where its own best result lies, and at a penalty of 0.
LM_WEIGHTS = range(10, 24)
INSERTION_PENALTIES = (-0.5, 0.0, 0.5, 1.0)

MODEL, UNADAPTED_MODEL = "../tri3b/final.mdl", "../tri3b/unadapted.mdl"
SCALE = "--acoustic-scale=0.083333"


def make_lattices(shell: Shell, utterances: Sequence[Utterance]) -> None:
    """Writes lattices.ark, with the scores of the full language model."""
    search = f"gmm-latgen-faster {SCALE} --lattice-beam=6 --allow-partial=true"
    posteriors = (
        f"lattice-to-post {SCALE} ark:- ark:-"
        f" | weight-silence-post 0.01 {SILENCE_ID} {MODEL} ark:- ark:-"
    )
    fmllr_arguments = f"--spk2utt=ark:spk2utt {MODEL} {FEATURES} ark,s,cs:- ark:fmllr.ark"
    compute_mfcc(shell, utterances)
    project_features(shell, "mfcc.ark")
    shell(
        f"{search} --beam=10 --max-active=2000 {UNADAPTED_MODEL} ../graph/HCLG.fst {FEATURES} ark:-"
        f" | {posteriors} | gmm-post-to-gpost {UNADAPTED_MODEL} {FEATURES} ark:- ark:-"
        f" | gmm-est-fmllr-gpost {fmllr_arguments}"
    )
    adapt_features(shell, "utt2spk")
    # These lattices keep every alignment, since the second transform changes which is the best.
    shell(
        f"{search} --beam=13 --max-active=7000 --determinize-lattice=false {MODEL}"
        f" ../graph/HCLG.fst {FEATURES} ark:states.ark"
    )
    shell(
        f"lattice-determinize-pruned {SCALE} --beam=4 ark:states.ark ark:- | {posteriors}"
        f" | gmm-est-fmllr {fmllr_arguments}"
    )
    adapt_features(shell, "utt2spk")
    shell(
        f"gmm-rescore-lattice {MODEL} ark:states.ark {FEATURES} ark:-"
        f" | lattice-determinize-pruned {SCALE} --beam=6 ark:- ark:first_pass.ark"
    )
    # Without their alignments, the lattices are quicker to rescore and to read again.
    shell(
        "lattice-rmali ark:first_pass.ark ark:-"
        " | lattice-lmrescore --lm-scale=-1 ark:- ../graph/G_words.fst ark:-"
        " | lattice-lmrescore-const-arpa ark:- ../graph/G.carpa ark:lattices.ark"
    )
    shell("rm mfcc.ark feats.ark states.ark")


def choose_weights(shell: Shell, dev: Sequence[Utterance]) -> None:
    """Writes weights.txt: a line of LM weight, penalty and WER for each pair, the best first."""
    trials = {
        weights: _best_paths(shell, "../dev_lattices/lattices.ark", dev, *weights)
        for weights in product(LM_WEIGHTS, INSERTION_PENALTIES)
    }
    ranked = sorted(trials, key=lambda weights: trials[weights].counts.errors)
    shell.write("weights.txt", ((*pair, f"{trials[pair].counts.wer:.2f}") for pair in ranked))
    trials[ranked[0]].write_transcripts(shell.folder)


def decode(shell: Shell, test: Sequence[Utterance]) -> None:
    make_lattices(shell, test)
    lm_weight, penalty, _ = map(float, shell.read("../dev/weights.txt")[0])
    _best_paths(shell, "lattices.ark", test, lm_weight, penalty).write_transcripts(shell.folder)


def _best_paths(
    shell: Shell, lattices: str, utterances: Sequence[Utterance], lm_weight: float, penalty: float
) -> Results:
    """An utterance that has no lattice counts as an empty hypothesis."""
    shell(
        f"lattice-add-penalty --word-ins-penalty={penalty} ark:{lattices} ark:-"
        f" | lattice-best-path --acoustic-scale={1 / lm_weight} ark:- ark,t:best.int"
    )
    words = {number: word for word, number in shell.read("../lang/words.txt")}
    best = {name: [words[number] for number in path] for name, *path in shell.read("best.int")}
    return Results([Scored(u, best.get(u.id, []), u.id in best) for u in utterances], 0.0)
