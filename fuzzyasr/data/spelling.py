"""The one place that says how text becomes words, and how words become letters."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import regex

from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.utils.spellings import SILENCES, Spellings, folded, is_turkish, turkish_lower

# Round brackets also hold spoken asides, so they are a mark only if they name a usual noise.
_NOISES = (
    "applau bang bark beep breath chuckl clap clear click cough crosstalk exhal gasp giggl groan "
    "grunt inaudible indistinct inhal knock laugh music noise overlap pause ring rustl sigh "
    "silence slam smack sneez sniff static unclear unintelligible whistl yawn"
)
_NAMED = rf"(?:{'|'.join(_NOISES.split())})(?:e|es|s|ed|ing|ter|se|ping|ming)?"
_ROUND = rf"\((?:[^\W_]+[ _]){{0,2}}{_NAMED}(?:[ _][^\W_]+){{0,2}}\)"
_BRACKETS = r"\[[^][\0]{0,80}]|<[^<>\0]{2,80}>|\{[^{}\0]{1,80}}|【[^】\0]{1,80}】"
_MARK = re.compile(rf"{_BRACKETS}|{_ROUND}", re.IGNORECASE)
_NOISE = re.compile(rf"{_MARK.pattern}|\+\+.*\+\+", re.IGNORECASE)
_GLUED = re.compile(
    r"(?<=[\w.,;:!?])\[[^][]{2,80}]\W{0,8}$|\[\d+]"
)  # a mark or a footnote's number
_HYPHEN = re.compile("[-‐‑]")
_UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
_BREAK = regex.compile(
    rf"(?<!\d)[,:/]|[,:/](?!\d)|--+|\.\.+|[;!?…—–。、，；：！？،؛؟।]|({_UNSPACED}[\p{{M}}ー]*)"
)
_EDGES = regex.compile(r"^[\p{P}\p{Cf}]+|(?<![\p{P}\p{Cf}])[\p{P}\p{Cf}]+$")
_LETTER = regex.compile(r"[\p{L}\p{M}\p{N}][\u0300-\u036f]*")
_LETTER_OR_SIGN = regex.compile(rf"{_LETTER.pattern}|[\p{{P}}\p{{S}}]")
_APOSTROPHE = re.compile("[’‘ʼʻ]")
_AS_LETTERS = {"'": "\ufdd0", ":": "\ufdd1"}  # no text has these, and no rule drops them
_HANGUL = re.compile("[가-힣]+")
_PLAIN_LETTERS = {"æ": "ae", "œ": "oe", "þ": "th", "ð": "th", "ŋ": "ng", "ə": "e", "ı": "i"}
_MARKED_LATIN = re.compile(r"LATIN SMALL LETTER (\w) WITH .*")  # ø and ł do not decompose


def is_mark(token: str) -> bool:
    """Whether the token marks a silence or a noise rather than a word."""
    return token.lower() in SILENCES or bool(_NOISE.fullmatch(token))


def with_whole_marks(text: str) -> str:
    """Make each mark of several words one token.

    >>> with_whole_marks("go [door slams], (if you can) on (he laughs)")
    'go [door_slams], (if you can) on (he_laughs)'
    """
    if not any(bracket in text for bracket in "[<{(【"):
        return text
    return _MARK.sub(lambda mark: "_".join(mark[0].split()), text)


def with_marks_joined(tokens: Iterable[str]) -> tuple[str, ...]:
    joined = with_whole_marks(text := " ".join(tokens := tuple(tokens)))
    return tokens if joined == text else tuple(joined.split())


def text_words(text: str) -> list[str]:
    """The words of a text, where no vocabulary says how they are spelt.

    >>> text_words("“Well-read,” [door slams] she’d say.")
    ['Well-read', "she'd", 'say']
    """
    return [word for token in with_whole_marks(text).split() for word in plain_words(token)]


def hyphen_parts(word: str) -> list[str]:
    return _HYPHEN.split(word)


def plain_words(token: str, signs: str = "") -> list[str]:
    """Without punctuation, but for `signs`. In a script with no spaces, each character is a word.

    >>> [plain_words(token) for token in ["“Don’t,”", "so—so", "[cough]", "你好。"]]
    [["Don't"], ['so', 'so'], [], ['你', '好']]
    """
    if is_mark(token) or is_mark(token.rstrip(".,;:!?")):
        return []
    token = (_GLUED.sub("…", token) if "[" in token else token).replace("’", "'")
    for sign in signs:
        token = token.replace(sign, _AS_LETTERS[sign])
    words = [_EDGES.sub("", piece or "") for piece in _BREAK.split(token)]
    for sign in signs:
        words = [word.replace(_AS_LETTERS[sign], sign) for word in words]
    return [word for word in words if _LETTER.search(word)]


def spelt_as(tokens: Iterable[str], spellings: Spellings) -> tuple[str, ...]:
    """Map tokens to the vocabulary's spellings.

    An unknown token loses its punctuation, and then its hyphens if that leaves known words. One
    that is still unknown may be part of a phrase that the vocabulary has.
    """
    words: list[str] = []
    for token in with_marks_joined(tokens):
        if spelling := spellings.find(token) or spellings.find(token.rstrip(",;:!?")):
            words.append(spelling)
            continue
        for word in plain_words(token, spellings.signs):
            parts = [spellings.find(part) for part in hyphen_parts(word)]
            whole = spellings.find(word) or spellings.find(_HYPHEN.sub("-", word))
            words += [whole or word] if whole or not all(parts) else filter(None, parts)
    if spellings.longest > 1:
        return tuple(entry for entry, _, _ in phrases_in(words, spellings))
    return tuple(words)


def phrases_in(words: list[str], spellings: Spellings) -> Iterator[tuple[str, int, int]]:
    """Each word, or the vocabulary's phrase for some that it lacks, with their range."""
    start = 0
    while start < len(words):
        entry, size = words[start], 1
        for count in range(2, min(spellings.longest, len(words) - start) + 1):
            run = words[start : start + count]
            if not all(map(spellings.find, run)) and (phrase := spellings.find(" ".join(run))):
                entry, size = phrase, count
        yield entry, start, start + size
        start += size


def letters(word: str) -> Pronunciation:
    """An accent stays with its letter, a vowel sign is a letter, and Hangul is taken apart.

    >>> letters("L'Été"), len(letters("की")), len(letters("한"))
    (('l', 'é', 't', 'é'), 2, 3)
    """
    return tuple(_LETTER.findall(_caseless(word)))


def letters_and_signs(word: str) -> Pronunciation:
    """`letters`, with the punctuation and symbols that some languages use as letters.

    >>> letters_and_signs("A’a:")
    ('a', "'", 'a', ':')
    """
    return tuple(_LETTER_OR_SIGN.findall(_APOSTROPHE.sub("'", _caseless(word))))


def _caseless(word: str) -> str:
    plain = unicodedata.normalize("NFC", word.casefold())
    return _HANGUL.sub(lambda syllables: unicodedata.normalize("NFD", syllables[0]), plain)


def plain_letters(word: str) -> str:
    """In lower case, without accents, and with the nearest plain letter for a special one.

    >>> plain_letters("Łódź"), plain_letters("Æsop's")
    ('lodz', "aesop's")
    """
    plain = []
    for letter in unicodedata.normalize("NFKD", word.casefold()):
        if marked := _MARKED_LATIN.fullmatch(unicodedata.name(letter, "")):
            plain.append(marked[1].lower())
        elif not unicodedata.combining(letter) and unicodedata.category(letter) != "Cf":
            plain.append(_PLAIN_LETTERS.get(letter, letter))
    return "".join(plain)


def letter_lexicon(tokens: Iterable[str]) -> Lexicon:
    """Make a grapheme lexicon of a text's words, each in its most frequent case."""
    counts: Counter[str] = Counter()
    for token, count in Counter(tokens).items():
        for word in plain_words(token):
            counts[word] += count
    usual: dict[str, str] = {}
    turkish = is_turkish(counts)
    for word in sorted(counts, key=lambda word: (-counts[word], not word.islower(), word)):
        if turkish and {"I", "İ"} & set(word):  # so that its letters follow from its spelling
            word = turkish_lower(word)
        usual.setdefault(folded(word), word)
    return {word: [letters(word)] for word in sorted(usual.values())}


def has_letter_units(lexicon: Mapping[str, Sequence[Sequence[str]]]) -> bool:
    return all(
        [spelt for spelt in map(letters, units) if spelt] == [(letter,) for letter in letters(word)]
        for word, pronunciations in lexicon.items()
        for units in pronunciations
    )
