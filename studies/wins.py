"""Each fuzzy method against its baseline, on small vocabularies."""

from functools import cache

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import Comparison
from studies import operators, rules
from studies.rows import NAMES, against, change, wer


@cache
def of_operators(baseline: str) -> dict[str, Comparison]:
    """Against the product or the control. Each is one family of tests."""
    others = [name for name in operators.METHODS[1:] if name != baseline]
    return against(operators.FOLDER / baseline, {name: operators.FOLDER / name for name in others})


def outlier_table() -> str:
    baseline, *others = rules.RULES
    folders = [rules.folder(share) for share in rules.OUTLIERS]
    tests = [against(at / baseline, {rule: at / rule for rule in others}) for at in folders]
    rows = [["*Baum-Welch, error %*", *(wer(Results.read(at / baseline)) for at in folders)]]
    rows += [[NAMES[rule], *(change(found[rule]) for found in tests)] for rule in others]
    return markdown_table(["", *(f"{share:.0%} outliers" for share in rules.OUTLIERS)], rows)
