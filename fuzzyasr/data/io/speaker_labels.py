"""Tells a speaker's label, such as "JOHN:", from words that are said before a colon.

Up to three capitalised words before a colon are a speaker's label if one of these holds:

- They are in capitals, as in `JOHN:`, or name a role, as in `Speaker 2:`.
- They start more than one line, or most lines start with such words.

Headings such as `Note:` and `Step 1:` are speech. In plain text, a speaker goes on until the next
label.

Lines that are only a time stamp, as `0:03` is, are not speech if there are several among other
lines. A name before such a stamp is a label, if a tab or two spaces part them.
"""

import re
from collections import Counter
from collections.abc import Sequence

import regex

Turn = tuple[str | None, str]  # the speaker, if a label names one, and what is said

_NAME = r"\p{Lu}[\w.'’-]{0,30}(?: [\p{Lu}\d#][\w.'’-]{0,30}){0,2}|(?i:speaker|spk)[ _]?\d+"
_STAMP = r"(?:[\[(]?\d+:\d\d(?::\d\d)?(?:[.,]\d+)?[\])]?[ \t]*)"
_ASIDE = r"(?: ?[\[(][^\])\n]{1,40}[\])])"
_LABEL = regex.compile(
    rf"(?m)(?:(?P<first>^[ \t]*{_STAMP}?(?:>> ?|\*+)?)|(?<=[.?!…”\"][ \t]+))"
    rf"(?P<name>{_NAME}){_ASIDE}?\** ?[:：](?![\d/:])\**"
)
_STAMP_LINE = regex.compile(rf"(?:(?P<name>{_NAME})(?: {{2,}}|\t+))?{_STAMP}")
_ROLE = re.compile(
    r"(speaker|spk|participant|interviewe[re]|moderator|respondent|narrator)[ _#]*\w{0,3}"
    r"|[SPIR]\d+",
    re.IGNORECASE,
)
_HEADINGS = (
    "note warning caution attention important tip hint example remember answer question step "
    "chapter part book act scene section lesson rule exercise figure table title subject summary "
    "first second third finally update problem solution ps p.s"
)


def turns(lines: Sequence[str]) -> list[list[Turn]]:
    """Each line's turns. What comes before its first label has no speaker.

    A name before a colon is a label if it is in capitals, or is a role such as "Speaker 2", or
    starts several lines, or if most lines start with a name.

    >>> turns(["JOHN: Hi. MARY: Hello.", "Note: he said: go"])
    [[('JOHN', 'Hi.'), ('MARY', 'Hello.')], [(None, 'Note: he said: go')]]
    """
    candidates = [
        [label for label in _LABEL.finditer(line) if not _is_heading(label["name"])]
        if ":" in line or "：" in line
        else []
        for line in lines
    ]
    firsts = Counter(x["name"] for labels in candidates for x in labels if x["first"] is not None)
    has_case = not all(line.upper() == line for line in lines)
    is_dialogue = firsts.total() >= 2 and 2 * firsts.total() > len(lines)

    def is_label(label: regex.Match) -> bool:
        name, is_first = label["name"], label["first"] is not None
        stands_out = name.isupper() and (has_case or (is_first and " " not in name))
        is_regular = firsts[name] > 1 or (is_dialogue and firsts[name] > 0)
        return stands_out or is_regular or bool(_ROLE.fullmatch(name))

    return [
        _split(line, list(filter(is_label, labels)))
        for line, labels in zip(lines, candidates, strict=True)
    ]


def stamp_lines(lines: Sequence[str]) -> dict[int, str | None]:
    """The places of the lines that are only a time stamp, each with any speaker before it.

    A single one may be a time that is said, and so may "John 3:16", with its single space.

    >>> stamp_lines(["0:03", "Hi.", "Ann Lee  0:07", "Hello."])
    {0: None, 2: 'Ann Lee'}
    """
    matches = enumerate(map(_STAMP_LINE.fullmatch, lines))
    stamps = {place: match["name"] for place, match in matches if match}
    return stamps if 1 < len(stamps) < len(lines) else {}


def _is_heading(name: str) -> bool:
    return name.split()[0].lower().rstrip(".") in _HEADINGS.split()


def _split(line: str, labels: list[regex.Match]) -> list[Turn]:
    starts, ends = [0, *(x.end() for x in labels)], [*(x.start() for x in labels), len(line)]
    spans = zip([None, *(label["name"] for label in labels)], starts, ends, strict=True)
    said = [(speaker, " ".join(line[start:end].split())) for speaker, start, end in spans]
    return [(speaker, text) for speaker, text in said if speaker or text]
