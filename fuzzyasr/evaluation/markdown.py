"""Tables that read well in a terminal too."""

from collections.abc import Sequence


def markdown_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """
    >>> print(markdown_table(["a", "bb"], [["ccc", "d"]]), end="")
    | a   | bb |
    |-----|----|
    | ccc | d  |
    """
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in (head, *rows)]
    rule = "|" + "|".join("-" * (width + 2) for width in widths) + "|\n"
    return "".join([lines[0], rule, *lines[1:]])
