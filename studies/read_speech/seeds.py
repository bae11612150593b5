"""Repeats fuzzy-entropy training and its baseline with other seeds.

The two lead to different networks, so a paired test of one run each cannot tell the method from
the chance differences between trainings.
"""

from statistics import mean

from scipy.stats import ttest_ind

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import difference
from fuzzyasr.utils.logs import show_log
from studies.read_speech import claims, models
from studies.read_speech.lattice_rescoring import Method

SEEDS = (0, 1, 2)  # the claims have the first
_FUZZINESS = {"product": 1.0, "fuzzy_entropy": models.FUZZINESS}


def _name(training: str, seed: int) -> str:
    return f"{training}-seed{seed}" if seed else training


def main() -> None:
    for seed in SEEDS[1:]:
        for training, n in _FUZZINESS.items():
            run = models.untuned(name := _name(training, seed), f"hmm.n={n}", f"seed={seed}")
            claims.on_lattices(models.load(run), {name: Method()})


def _column(condition: str) -> list[str]:
    folder = claims.FOLDER / condition
    plain, fuzzy = (
        [Results.read(folder / _name(training, seed)).counts.wer for seed in SEEDS]
        for training in _FUZZINESS
    )
    interval = ttest_ind(fuzzy, plain, equal_var=False).confidence_interval()
    wers = (", ".join(f"{wer:.2f}" for wer in by_seed) for by_seed in (plain, fuzzy))
    return [*wers, difference(mean(fuzzy) - mean(plain), interval)]


def table() -> str:
    titles = ["Baum-Welch, WER %", "fuzzy entropy, WER %", "change in the mean"]
    rows = zip(titles, *map(_column, claims.CONDITIONS), strict=True)
    return markdown_table(["", "Clean", "In rain, 10 dB"], list(map(list, rows)))


if __name__ == "__main__":
    show_log()
    main()
