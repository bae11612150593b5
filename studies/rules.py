"""The membership rules against Baum-Welch, on spoken digits with planted outliers.

Each rule gets six settings, chosen by cross-validation on the training takes.
"""

from itertools import product
from pathlib import Path

from studies.running import RUNS, command, metrics

_FLOORS = (0.02, 0.2)
_SETTINGS = {
    "baum_welch": [f"hmm=baum_welch hmm.components={count}" for count in (1, 2, 3)],
    "fe": [f"hmm=fe hmm.n={n}" for n in (1.5, 2.5, 5)],
    "annealed": [f"hmm=fe hmm.n=1 hmm.first_n={n}" for n in (2.5, 5, 10)],
    "nc_fe": [f"hmm=nc_fe hmm.delta={delta}" for delta in (4, 6, 8)],
}
RULES = list(_SETTINGS)
OUTLIERS = (0.1, 0.2, 0.3)  # shares of the training frames


def folder(share: float) -> Path:
    return RUNS / f"studies/rules/outliers_{share}"


def run(share: float) -> None:
    for rule, choices in _SETTINGS.items():
        tried = []
        for place, (settings, floor) in enumerate(product(choices, _FLOORS)):
            options = ["experiment=fsdd_chmm", f"words.corruption={share}", *settings.split()]
            options.append(f"hmm.variance_floor={floor}")
            trial = command("train", folder(share) / f"{rule}-{place}", *options, "words.folds=2")
            tried.append((metrics(trial)["wer"], -place, options))  # a tie goes to the later
        command("train", folder(share) / rule, *min(tried)[2])


if __name__ == "__main__":
    for outliers in OUTLIERS:
        run(outliers)
