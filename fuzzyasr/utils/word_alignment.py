"""Aligns a hypothesis with its reference, as sclite and the papers do."""

from collections.abc import Sequence

from fuzzyasr.utils.spellings import Spellings, folded, same_word

_GAP, _SUBSTITUTION = 3, 4  # Gosztolya and Kocsor, section 4; also sclite's defaults

Pair = tuple[str | None, str | None]  # reference, hypothesis; None where one has no word


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """The cheapest alignment, ignoring case.

    >>> align_words(["A", "B"], ["b", "C"])
    [('A', None), ('B', 'b'), (None, 'C')]
    """
    said = Spellings(reference)
    ref, hyp = ([folded(said.find(w) or w) for w in words] for words in (reference, hypothesis))
    cost = [[_GAP * j for j in range(len(hyp) + 1)]]
    for i, word in enumerate(ref):
        above, row = cost[i], [_GAP * (i + 1)]
        for j, other in enumerate(hyp):
            paired = above[j] + _SUBSTITUTION * (word != other)
            row.append(min(paired, above[j + 1] + _GAP, row[j] + _GAP))
        cost.append(row)

    pairs: list[Pair] = []
    i, j = len(ref), len(hyp)
    while i or j:  # the order of these cases breaks ties as sclite does
        if (
            i
            and j
            and cost[i][j] == cost[i - 1][j - 1] + _SUBSTITUTION * (ref[i - 1] != hyp[j - 1])
        ):
            i, j = i - 1, j - 1
            pairs.append((reference[i], hypothesis[j]))
        elif j and cost[i][j] == cost[i][j - 1] + _GAP:
            j -= 1
            pairs.append((None, hypothesis[j]))
        else:
            i -= 1
            pairs.append((reference[i], None))
    return pairs[::-1]


def kind_of(pair: Pair) -> str:
    """The field of `Counts` that the pair adds to."""
    reference, hypothesis = pair
    if reference is None:
        return "insertions"
    if hypothesis is None:
        return "deletions"
    return "correct" if same_word(reference, hypothesis) else "substitutions"


def right_entries(reference: Sequence[str], hypothesis: Sequence[Sequence[str]]) -> list[bool]:
    """For each entry of the hypothesis, which may be several words: whether all are correct.

    >>> right_entries(["a", "b", "c"], [["A", "X"], ["C"]])
    [False, True]
    """
    pairs = align_words(reference, [word for entry in hypothesis for word in entry])
    correct = (kind_of(pair) == "correct" for pair in pairs if pair[1] is not None)
    return [min((next(correct) for _ in entry), default=True) for entry in hypothesis]
