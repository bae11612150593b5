"""Repeats fuzzy-entropy training and its baseline with another seed.

The two lead to different networks, so a paired test of one run each cannot tell the method from
the chance differences between trainings.
"""

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.scores import Results
from fuzzyasr.utils.logs import show_log
from studies.read_speech import claims, models
from studies.read_speech.lattice_rescoring import Method

SEEDS = (0, 1)  # the claims have the first
_FUZZINESS = {"product": 1.0, "fuzzy_entropy": models.FUZZINESS}


def _name(training: str, seed: int) -> str:
    return f"{training}-seed{seed}" if seed else training


def main() -> None:
    for seed in SEEDS[1:]:
        for training, n in _FUZZINESS.items():
            run = models.untuned(name := _name(training, seed), f"hmm.n={n}", f"seed={seed}")
            claims.on_lattices(models.load(run), {name: Method()})


def table() -> str:
    def wers(name: str) -> list[str]:
        return [
            f"{Results.read(claims.FOLDER / c / name).counts.wer:.2f}" for c in claims.CONDITIONS
        ]

    rows = [
        [title, str(seed), *wers(_name(training, seed))]
        for training, title in zip(_FUZZINESS, ("Baum-Welch", "fuzzy entropy"), strict=True)
        for seed in SEEDS
    ]
    return markdown_table(["The HMMs' training", "Seed", "Clean, WER %", "In rain, WER %"], rows)


if __name__ == "__main__":
    show_log()
    main()
