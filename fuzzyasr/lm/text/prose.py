"""From prose as it is found, with its paragraphs, wrapped lines and markup, to sentences."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import regex

from fuzzyasr.utils.encodings import unescaped

_ENDS = ".?!…"
_OTHER_ENDS = "。！？।॥؟۔።։။"  # which no abbreviation has, and no space need follow
_CLOSERS = "\"'”’»«“)\\]*_」』）"
_OPENERS = "\"'“‘„«»(\\[*_¿¡—–-"
_TITLES = (
    "mr mrs ms messrs dr prof st sr sra jr mt ft gen col capt lt sgt maj rev hon gov sen rep pres "
    "mme mlle hr fr nr vs cf viz fig vol bzw ca"
)
_SHORT = regex.compile(rf"(?r)(?<![\w'’])(?:(?i:{'|'.join(_TITLES.split())})|[^\WI\d]|\.I)$")
# German writes an ordinal with a full stop, and the noun after it with a capital.
_BEFORE_ORDINAL = (
    r"(?<!\bI )am|im|ins|vom|beim|zu[mr]|de[mnrs]|die|das|(?:[dms]?ein|ihr|unser)(?:e[mnrs]?)?|"
    r"(?:jed|dies)e[mnrs]?|\d\. (?:und|oder|bis)"
)
_NUMERAL = regex.compile(
    rf"(?r)(?<![\w'’])(?:(?P<article>(?i:{_BEFORE_ORDINAL}))[^\S\n])?(?:\d{{1,3}}|[IVX]{{1,5}})"
)
_AFTER_ORDINAL = re.compile(
    r"(?:januar|jänner|februar|märz|april|mai|ju[nl]i|august|(?:septem|okto|novem|dezem)ber|"
    r"jahr(?:hundert|tausend)s?|auflage|klasse|platz|bundesliga|weltkrieg(?:e?s)?)\b",
    re.IGNORECASE,
)
_END = re.compile(rf"[{_ENDS}](?: ?»|[{_CLOSERS}]){{0,4}}[^\S\n]+(?=(?:[{_OPENERS}] ?){{0,4}}(\w))")
_OTHER_END = re.compile(rf"[{_OTHER_ENDS}][”’」』）]*+(?=.)")
_LAST_END = re.compile(rf"[{_ENDS}{_OTHER_ENDS}][ {_CLOSERS}]{{0,4}}$")

_HIDDEN = re.compile(
    r"<(script|style|head|sup|rt)[\s>](?:(?!<\1[\s>]).)*?</\1\s*>|<!--(?:(?!<!--).)*?-->",
    re.IGNORECASE | re.DOTALL,
)
_STILL_HIDDEN = re.compile(r"<(?:script|style|head)[\s>]|<!--", re.IGNORECASE)
_PARAGRAPH = re.compile(r"<p[\s>](?:(?!<p[\s>]).)*?</p>", re.IGNORECASE | re.DOTALL)
_TAG = re.compile(r"<[/!?]?([a-zA-Z][\w:-]*+)(?:\s[^<>\n=]*+(?:=[^<>]*+)?|/)?>")
_BLOCK_TAG = re.compile(
    "p|br|hr|div|li|[uod]l|d[td]|h[1-6]|table|t[rdh]|caption|blockquote|pre|title|html|body|"
    "section|article|header|footer|nav|main|aside|figure|figcaption"
)
_INLINE_TAG = re.compile("[abiuq]|em|strong|span|font|small|big|su[bp]|mark|abbr|cite|code|tt|ruby")
_LINK = re.compile(r"\[([^][\n]{0,200})]\([^()\s]*[/.#][^()\s]*\)")  # Markdown's
_FOOTNOTE = re.compile(r"\[(?:\^?\d[\d,– -]{0,20}|[a-z](?=]\W)|\w+ needed|note \d+)]")
_SUPERSCRIPT = re.compile(r"[⁰¹²³⁴-⁹]+")
_RAISED_NOTE = re.compile(rf"(?:(?<=[^\W\d]{{3}})|(?<=[,;:{_ENDS}{_CLOSERS}]))[⁰¹²³⁴-⁹]+")
_BROKEN_WORD = re.compile(r"\b([^\W\d]++)[-‐]\n([^\W\d]+)")
_COMPOUND = re.compile(r"\b[^\W\d]++-[^\W\d]+")

_LONGEST_WAIT = 1 << 20  # characters that are kept for the next block
_WIDEST_PAGE = 160  # characters
_FULL = 0.6  # of the page's width, which a line fills if it ends only for lack of room


def sentence_lines(blocks: Iterable[str]) -> Iterator[str]:
    """The same text without markup, in blocks with one sentence a line.

    A text with neither punctuation nor markup passes as it is, and almost for free.

    >>> "".join(sentence_lines(["<p>Dr. No <b>came</b>.[1] Did\\nhe?</p>"])).strip()
    'Dr. No came.\\nDid he?'
    """
    for block in _whole_paragraphs(blocks):
        text = _without_markup(block)
        if any(end in text for end in _ENDS + _OTHER_ENDS):
            text = _cut(_unwrapped(text))
        yield text if text.endswith("\n") else text + "\n"


def _whole_paragraphs(blocks: Iterable[str]) -> Iterator[str]:
    """Without what a browser hides. What may go on in the next block waits for that."""
    rest = ""
    for block, following in pairwise(chain(blocks, [None])):
        text = rest + (block or "")
        opening = None
        if "<" in text:
            text = _HIDDEN.sub("", text)
            opening = _STILL_HIDDEN.search(text, max(0, len(text) - _LONGEST_WAIT))
        end = opening.start() if opening else text.rfind("\n\n") + 1 or len(text)
        if following and "\n" not in following[:-1]:  # as a file's last line may come alone
            end = 0
        if following is None or len(text) - end > _LONGEST_WAIT:
            end = len(text)
        rest = text[end:]
        yield text[:end]


def _without_markup(text: str) -> str:
    if "<" in text:
        text = _PARAGRAPH.sub(lambda paragraph: paragraph[0].replace("\n", " "), text)
        text = _TAG.sub(_for_tag, text)
    if "&" in text:
        text = unescaped(text)
    if "[" in text:
        text = _FOOTNOTE.sub("", _LINK.sub(r"\1", text))
    if not text.isascii():
        text = text.replace("\xad", "")  # a soft hyphen
        raised = len(_SUPERSCRIPT.findall(text))
        if raised and 3 * raised < len(text.split()):  # on most words, they are tones
            text = _RAISED_NOTE.sub("", text)
    return text


def _for_tag(tag: re.Match[str]) -> str:
    """A mark such as `<unk>` or `<noise>` stays, since a vocabulary may have it."""
    if _BLOCK_TAG.fullmatch(name := tag[1].lower()):
        return "\n\n"
    if _INLINE_TAG.fullmatch(name):
        return ""
    return " " if "=" in tag[0] or tag[0][1] in "!?" else f" {tag[0]} "


def _unwrapped(text: str) -> str:
    lines = [line.strip() for line in text.split("\n")]
    if not (width := _page_width(lines)):
        return text
    joined = "\n".join(lines)
    if "-\n" in joined or "‐\n" in joined:
        compounds = set(_COMPOUND.findall(joined))
        joined = _BROKEN_WORD.sub(lambda word: _mended(word[1], word[2], compounds), joined)
    return "".join(
        line + (" " if after and (len(line) >= _FULL * width or after[0].islower()) else "\n")
        for line, after in pairwise([*joined.split("\n"), ""])
    )


def _mended(start: str, end: str, compounds: set[str]) -> str:
    """A word that a line's end broke keeps its hyphen if the text has it so elsewhere."""
    return whole if (whole := f"{start}-{end}") in compounds or end.istitle() else start + end


def _page_width(lines: list[str]) -> int:
    """0 unless the lines are wrapped: those that stop in mid-sentence are nearly all full."""
    pairs = [(line, after) for line, after in pairwise(lines) if line and after]
    broken = [(line, after) for line, after in pairs if not _LAST_END.search(line[-5:])]
    if 2 * len(broken) < len(pairs) or not broken:
        return 0
    lengths = sorted(len(line) for line, _ in broken)
    width = lengths[len(lengths) * 9 // 10]
    if width > _WIDEST_PAGE or lengths[len(lengths) // 5] < _FULL * width:
        return 0
    # Prompts without full stops can be of one length too. No sentence ends inside those.
    sample = "\n".join(line for line, _ in broken[:200])
    ends_inside = 20 * _cut(sample).count("\n") > 21 * sample.count("\n")
    runs_on = 2 * sum(after[0].islower() for _, after in broken) > len(broken)
    ends = sum(bool(_LAST_END.search(line[-5:])) for line in lines)
    has_sentences = not broken[0][0].islower() and 10 * ends > len(broken)
    return width if ends_inside or (runs_on and has_sentences) else 0


def _cut(text: str) -> str:
    has_capitals = not text.islower()

    def line_end(end: re.Match[str]) -> str:
        goes_on = end[1].isdecimal() or (has_capitals and end[1].islower())
        if not goes_on and end[0][0] == "." and end[0][1].isspace():
            before = text[max(0, end.start() - 16) : end.start()]
            after = text[end.end() : end.end() + 16]
            goes_on = bool(_SHORT.match(before)) or _is_ordinal(before, after)
        return end[0] if goes_on else end[0].rstrip() + "\n"

    cut = _END.sub(line_end, text)
    return cut if cut.isascii() else _OTHER_END.sub("\\g<0>\n", cut)


def _is_ordinal(before: str, after: str) -> bool:
    """Of the texts on either side of a full stop, as in "der 2. Akt" and "Montag, 3. Mai"."""
    numeral = _NUMERAL.match(before)
    return bool(numeral and (numeral["article"] or _AFTER_ORDINAL.match(after)))
