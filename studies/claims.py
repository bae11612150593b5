"""One row for each claim of the papers. Their figures are quoted here; ours are read from runs."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import Comparison, verdict
from fuzzyasr.utils.errors import require
from studies import operators, wins
from studies.rows import NAMES, against, p_value, wer
from studies.running import RUNS, metrics

Row = list[str]

# Errors in percent, the baseline's first. The papers give most of them as accuracies.
_RULES = {
    "digits": {"fe": "6.21 → 4.84", "nc_fe": "6.21 → 4.32", "fcm": "6.21 → 5.83"},
    "eset": {"fe": "54.5 → 41.5", "nc_fe": "54.5 → 41.5", "fcm": "54.5 → 52.0"},
}
_OPERATORS = {
    "schweizer_sklar": "8.31 → 7.39",
    "hamacher": "8.31 → 7.50",
    "dombi": "8.31 → 7.75",
    "aczel_alsina": "8.31 → 7.97",
    "yager": "7.83 → 10.55",
    "lukasiewicz": "8.31 → 99.3",
    "sugeno_weber": "no figure",
    "mayor_torrens": "no figure",
    "root_power_mean": "5.80 → 4.87",
    "decaying_mean": "22.2 → 15.2",
    "generalized_dombi": "3.24 → 1.51",
    "generator": "3.24 → 1.16",
}
_ANTI_PHONEMES = {
    "mixture": ("20 Gaussians", "11.8 → 8.88"),
    "sampling": ("incorrect segment sampling", "11.8 → 8.03"),
    "counter_examples": ("counter-examples", "11.8 → 4.42"),
}
# Speed-ups. The paper's table 1 is against a beam, so each is divided by its multi-stack's 0.6865.
_STACKS = {
    "stack_beam": ("stacks i: a beam", 3.5),
    "stack_decay": ("stacks ii: decay", 2.2),
    "stack_merge": ("stacks iii: merging duplicates", 5.1),
    "stack_exponential": ("stacks iv: sizes from boundaries", 2.4),
    "stack_all": ("all four", 11.0),
}
_SEGMENTERS = {
    "threshold": ("thresholding (the paper lost accuracy)", 1.11),
    "maximum": ("maximum (the paper lost accuracy)", 1.37),
    "lif": ("integrate-and-fire", 1.56),
}


def _accuracy(claim: str, paper: str, base: Path, ours: Path, test: Comparison) -> Row:
    cells = [wer(Results.read(path)) for path in (base, ours)]
    return [claim, paper, *cells, p_value(test.p), verdict(test.difference, test.p)]


def job(sweep: str, settings: Mapping[str, str]) -> Path:
    """The folder of the sweep's job that has these settings."""
    for path in sorted((RUNS / sweep).glob("*/overrides.json")):
        if settings.items() <= json.loads(path.read_text("utf-8")).items():
            return path.parent
    raise FileNotFoundError(f"{RUNS / sweep} has no job with {dict(settings)}")


def _training() -> Iterator[Row]:
    for sweep, papers in _RULES.items():
        base, *others = (
            job(sweep, {"hmm": r, "hmm.codebook": "16"}) for r in ("baum_welch", *papers)
        )
        ours = dict(zip(papers, others, strict=True))
        for rule, test in against(base, ours).items():
            claim = f"{NAMES[rule]}, {'E set' if sweep == 'eset' else sweep}"
            yield _accuracy(claim, papers[rule], base, ours[rule], test)


def _operators() -> Iterator[Row]:
    folder, tests = operators.FOLDER, wins.of_operators("product")
    for name, paper in _OPERATORS.items():
        slot = "g2" if f"{name}.g2" in tests else "g1"
        method = f"{name}.{slot}" if name != "generator" else name
        claim = f"{NAMES[name]}, as {slot}"
        row = _accuracy(claim, paper, folder / "product", folder / method, tests[method])
        if row[-1] == "better":
            test = wins.of_operators(operators.CONTROL)[method]
            row[-1] += f"; against a phone penalty, {verdict(test.difference, test.p)}"
        yield row


def _anti_phonemes() -> Iterator[Row]:
    base, *others = (RUNS / f"table-anti_phoneme/hyp.{k}.trn" for k in ("none", *_ANTI_PHONEMES))
    ours = dict(zip(_ANTI_PHONEMES, others, strict=True))
    for kind, test in against(base, ours).items():
        name, paper = _ANTI_PHONEMES[kind]
        yield _accuracy(f"anti-phonemes: {name}", paper, base, ours[kind], test)


def accuracy_table() -> str:
    head = ["Claim", "Paper's error %", "Baseline's", "Ours", "p", "Verdict"]
    return markdown_table(head, [*_training(), *_operators(), *_anti_phonemes()])


def _speed(name: str, base: str, claims: Mapping[str, tuple[str, float]]) -> Iterator[Row]:
    folder = RUNS / f"table-{name}"
    systems = metrics(folder)["systems"]
    require(base in systems, f"{folder}: {base} was never accurate enough; raise tolerance")
    ours = {key: folder / f"hyp.{key}.trn" for key in claims if key in systems}
    tests = against(folder / f"hyp.{base}.trn", ours)
    for key, (claim, paper) in claims.items():
        if key not in ours:
            yield [claim, f"{paper:g}", "", "", "", "", "", "never accurate enough"]
            continue
        time, work = (systems[base][k] / systems[key][k] for k in ("search_seconds", "hypotheses"))
        gain, test = min(time, work), tests[key]
        outcome = "holds" if gain >= paper else "a smaller gain" if gain > 1.1 else "no gain"
        outcome = "less accurate" if verdict(test.difference, test.p) == "worse" else outcome
        cells = [wer(Results.read(path)) for path in (folder / f"hyp.{base}.trn", ours[key])]
        ratios = [f"{ratio:.2g}" if ratio < 100 else f"{ratio:.0f}" for ratio in (time, work)]
        yield [claim, f"{paper:g}", *ratios, *cells, p_value(test.p), outcome]


def speed_table() -> str:
    passes = metrics(RUNS / "table-passes")["dev_hypotheses"]
    quickest = min(passes.keys() - {"P0"}, key=passes.get)
    rows = [
        *_speed("stacks", "stack", _STACKS),
        *_speed("segmentation", "uniform", _SEGMENTERS),
        *_speed("passes", "P0", {quickest: (f"multi-pass, dev's best of {len(passes) - 1}", 2.4)}),
    ]
    head = ["Claim", "Paper's speed-up", "Ours", "In hypotheses", "Baseline's WER %", "Ours"]
    return markdown_table([*head, "p", "Verdict"], rows)


def _share(rates: Mapping, key: str, digits: int) -> str:
    low, high = rates[f"{key}_interval"]
    return f"{rates[key]:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def _above(ours: Sequence[float], other: Sequence[float], what: str) -> str:
    """By intervals that do not overlap, since these figures have no paired test."""
    side = "above" if ours[0] > other[-1] else "below" if ours[-1] < other[0] else "like"
    return f"{side} {what}"


def knowledge_table() -> str:
    rejection = metrics(RUNS / "rejection")["rejection"]
    plain, fitted = (
        rejection["sources"][f"plosives{k}: voiceless_stop"] for k in (", unfitted", "")
    )
    rows = [
        [
            "plosive detector: precision of events",
            "0.52",
            f"unfitted: {_share(plain, 'precision', 2)}, at recall {plain['recall']:.2f}",
            f"{_share(fitted, 'precision', 2)}, at recall {fitted['recall']:.2f}",
            _above(fitted["precision_interval"], [0.52], "the paper's"),
        ]
    ]
    base, searched = RUNS / "knowledge-none", RUNS / "knowledge-plosives"
    probes, test = metrics(searched)["probes"], against(base, {"": searched})[""]
    before, after = (probes[f"states at events{k}"]["mean"] for k in (", without sources", ""))
    rows.append(
        [
            "the same: active states at its events",
            "fewer; no gain in WER",
            f"{before:.0f}; WER {wer(Results.read(base))}",
            f"{after:.0f}; WER {wer(Results.read(searched))}, p = {p_value(test.p)}",
            f"{1 - after / before:.0%} fewer; {verdict(test.difference, test.p)} in WER",
        ]
    )
    for key, title in (
        ("cohorts", "wrong cohort words"),
        ("own_errors", "the recogniser's errors"),
    ):
        rules, confidence = (
            rejection[key][score]["at_loss"]["3.4"] for score in ("rules", "confidence")
        )
        ours, theirs = (rates["wrong_rejected_interval"] for rates in (rules, confidence))
        verdicts = _above(ours, [11.3], "the paper's"), _above(theirs, ours, "the rules")
        rows.append(
            [
                f"rules: % of {title} rejected, of {rejection[key]['rules']['wrong']:,}",
                "11.3",
                f"confidence: {_share(confidence, 'wrong_rejected', 1)}",
                _share(rules, "wrong_rejected", 1),
                "{}; confidence is {}".format(*verdicts),
            ]
        )
    return markdown_table(["Claim", "Paper", "Baseline", "Ours", "Verdict"], rows)
