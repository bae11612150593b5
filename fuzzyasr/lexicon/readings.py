"""Text normalisation for alignment: the ways to read numerals, symbols and abbreviations aloud.

A text is cut into parts by the first rule that matches at each place. What no rule matches is not
said. Nothing is decided here, since the speech chooses among the readings.

If the lexicon has under four number words and its units do not suggest English, a numeral is an
error, unless the lexicon has an entry for each digit. A symbol with no known word is passed over
with a warning.
"""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import regex

from fuzzyasr.lexicon import numbers
from fuzzyasr.lexicon.numbers import MOST_WAYS, Ways, distinct, in_turn


class Context(NamedTuple):
    before: str = ""  # the token, as written
    after: str = ""
    has_case: bool = True  # false for a text in capitals, where they do not mark acronyms


def _table(entries: str) -> dict[str, Ways]:
    pairs = (entry.strip().split(" ", 1) for entry in entries.split(","))
    return {written: ways.split("|") for written, ways in pairs}


_ABBREVIATIONS = _table(
    "mr mister, mrs missus, ms miz|miss, messrs messieurs, dr doctor|drive, st saint|street,"
    "prof professor, rev reverend, hon honorable, gen general, col colonel, capt captain,"
    "lt lieutenant, sgt sergeant, maj major, gov governor, sen senator, rep representative,"
    "pres president, jr junior, sr senior, esq esquire, mt mount, ft fort|feet|foot, ave avenue,"
    "blvd boulevard, rd road, co company, corp corporation, inc incorporated, ltd limited,"
    "bros brothers, dept department, vs versus, etc et cetera, e.g for example, i.e that is,"
    "approx approximately, vol volume, fig figure, ch chapter, pp pages, jan january,"
    "feb february, mar march, apr april, jun june, jul july, aug august, sep september,"
    "sept september, oct october, nov november, dec december"
)
_UNITS = _table(  # after a number
    "km kilometers|kilometer|k, m meters|meter|million|miles, cm centimeters|centimeter,"
    "mm millimeters|millimeter, kg kilograms|kilogram|kilos, g grams|gram, mg milligrams|milligram,"
    "lb pounds|pound, lbs pounds, oz ounces|ounce, ft feet|foot, mi miles|mile, ml milliliters,"
    "mph miles per hour|miles an hour, kph kilometers per hour, h hours|hour, hr hours|hour,"
    "hrs hours, min minutes|minute, sec seconds|second, ms milliseconds, hz hertz, khz kilohertz,"
    "db decibels, kb kilobytes, mb megabytes, gb gigabytes|gigs, k thousand, bn billion,"
    "x times|by, p pence, am a. m., pm p. m.,"
    "°c degrees celsius|degrees, °f degrees fahrenheit|degrees"
)
_CURRENCIES = _table(
    "$ dollar|dollars|cent|cents, £ pound|pounds|penny|pence, € euro|euros|cent|cents,"
    "¥ yen|yen|sen|sen, ₹ rupee|rupees|paisa|paise, ¢ cent|cents|cent|cents"
)
_SCALES = _table("k thousand, m million, mn million, b billion, bn billion, tn trillion")
_SIGNS = {
    language: _table(entries)
    for language, entries in {
        "en": "% percent, & and, + plus, @ at, = equals|is, ° degrees|degree, × times|by,"
        "÷ divided by, ± plus or minus, § section, − minus|negative, . point, № number,"
        "℃ degrees celsius|degrees, ℉ degrees fahrenheit|degrees",
        "de": "% prozent, & und, + plus, ° grad, € euro, $ dollar, − minus, . komma, – bis",
        "es": "% por ciento, & y, + más, ° grados, € euros, $ dólares|pesos, − menos,"
        ". coma|punto, – a",
        "fr": "% pour cent, & et, + plus, ° degrés, € euros, $ dollars, − moins, . virgule, – à",
        "it": "% per cento, & e, + più, ° gradi, € euro, $ dollari, − meno, . virgola, – a",
        "nl": "% procent, & en, + plus, ° graden, € euro, $ dollar, − min, . komma, – tot",
        "pt": "% por cento, & e, + mais, ° graus, € euros, $ dólares|reais, − menos,. vírgula, – a",
    }.items()
}
_MONTHS = "january february march april may june july august september october november december"
_MONTH = "|".join(f"{name}|{name[:3]}" for name in _MONTHS.split()) + "|sept"
_NUMBERED = "war|chapter|part|book|act|scene|volume|section|phase|type"
_ROMAN = {"I": 1, "V": 5, "X": 10, "L": 50}

SYMBOLS = "%&+@=°℃℉№×÷±§−" + "".join(_CURRENCIES)
_CURRENCY = f"[{''.join(_CURRENCIES)}]"
_NUMBER = r"(?:\d{1,3}(?:,\d\d)*(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+"
_LARGE = r"(?:hundred|thousand|[mb]illion|trillion)\b"
_WORD = r"[\p{L}\p{M}]+(?:['\p{Cf}][\p{L}\p{M}]+)*"
_APOSTROPHE = regex.compile(r"’|(?<=\p{L})[`´‘](?=\p{L})")
_NOTABLE = regex.compile(rf"[\p{{N}}{SYMBOLS}]|#\w")

Rule = Callable[[regex.Match, Context], Ways]


def has_numeral_or_symbol(text: str) -> bool:
    return bool(_NOTABLE.search(text))


def ends_a_price(word: str, context: Context) -> re.Match[str] | None:
    """As "million" does after "$5". The match's first group is the currency."""
    price = re.match(rf"\W*(?:US)?({_CURRENCY})\.?\d", context.before)
    return price if price and re.match(_LARGE, word.lower()) else None


def may_be_short(word: str, context: Context) -> bool:
    """Whether a word of letters may have readings besides itself. It is a quick test."""
    return (
        word.lower() in _ABBREVIATIONS
        or word.lower() == "no"
        or "." in word
        or (word.isupper() and (context.has_case or _ROMAN.keys() >= {*word}))
        or has_numeral_or_symbol(context.before)
    )


class Reader:
    """Reads numerals in any language of num2words, and the commonest symbols in several.

    >>> Reader("de", str.isalpha).readings("2,5%")[0]
    'zwei komma fünf prozent'

    Args:
        language: A code of num2words. With None, each digit is left as a word.
        is_known: Whether the lexicon has a word.
    """

    def __init__(self, language: str | None, is_known: Callable[[str], object]) -> None:
        self.language, self.is_known = language or "", is_known
        self.signs = _SIGNS.get(self.language.partition("_")[0], {})
        self.signs = self.signs | {sign: [sign] for sign in SYMBOLS if is_known(sign)}
        self._rules = [(regex.compile(form, regex.I), rule) for form, rule in self.rules()]

    def rules(self) -> list[tuple[str, Rule]]:
        if not self.language:
            return [(rf"\p{{N}}|{_WORD}", self.word), (f"[{SYMBOLS}]", self.sign)]
        return [
            (rf"({_CURRENCY})(\d+(?:[.,]\d+)*)", self.price),
            (r"(\d+)(?:\.?[ºª]|(?:e|er|re|ère|ème|de|ste)\b|-\p{L}{1,2}\b)", self.ordinal),
            (
                r"\d{1,3}(?:([.,'’])\d{3})(?:\1\d{3})*(?!\d)(?:[.,]\d+)?|\d+(?:[.,]\d+)?",
                self.number,
            ),
            (r"(?<=\d)[-–](?=\d)", lambda *_: [*self.signs.get("–", ()), ""]),
            (f"[{SYMBOLS}]", self.sign),
            (_WORD, self.word),
            (r"\p{N}", self.other_numeral),
        ]

    def readings(self, text: str, context: Context = Context()) -> Ways:  # noqa: B008
        """The ways to say a token, the likeliest first. The only one is "" if it is not said."""
        text, parts, place = _APOSTROPHE.sub("'", text), [], 0
        while place < len(text):
            for form, rule in self._rules:
                if (match := form.match(text, place)) and (ways := rule(match, context)):
                    parts.append(ways)
                    place = match.end() - 1
                    break
            place += 1
        return in_turn(*parts)

    def can_say(self, sign: str) -> bool:
        return sign in self.signs

    def word(self, match: regex.Match, context: Context) -> Ways:
        return [match[0]]

    def sign(self, match: regex.Match, context: Context) -> Ways:
        ways = self.signs.get(match[0], [])
        is_alone = not any(map(str.isalpha, match.string))
        # Beside letters it may be a transcriber's mark, as of a morpheme or a false start.
        return ways if is_alone or re.search(r"\d", match.string) else [*ways, ""]

    def price(self, match: regex.Match, context: Context) -> Ways:
        return in_turn(self.readings(match[2]), self.signs.get(match[1], [""]))

    def ordinal(self, match: regex.Match, context: Context) -> Ways:
        return numbers.ordinal(match[1], self.language)

    def number(self, match: regex.Match, context: Context) -> Ways:
        """A point or a comma may mark thousands or decimals, and a full stop an ordinal."""
        whole, *decimals = re.split("[.,]", match[0].replace(match[1] or "'", ""))
        ways = self.decimal(whole, *decimals) if decimals else numbers.integer(whole, self.language)
        if match[1] and len(halves := match[0].split(match[1])) == 2 and not decimals:
            ways = [*ways, *self.decimal(*halves)]
        if match[0].isdecimal() and match.string[match.end() :].startswith("."):
            ways = [*ways, *numbers.ordinal(whole, self.language)]
        return distinct(ways)

    def decimal(self, whole: str, decimals: str) -> Ways:
        language = self.language
        ends = [*numbers.digit_by_digit(decimals, language), *numbers.cardinal(decimals, language)]
        point = self.signs.get(".", [""])
        return in_turn(numbers.cardinal(whole, language), point, distinct(ends))

    def other_numeral(self, match: regex.Match, context: Context) -> Ways:
        """Such as ² or Ⅳ. One that is not a whole number is left as a word."""
        value = unicodedata.numeric(match[0], 0.5)
        return [match[0]] if value % 1 else numbers.cardinal(str(int(value)), self.language)


class EnglishReader(Reader):
    """Also reads money, dates, times, fractions, units, abbreviations and acronyms.

    >>> reader = EnglishReader(str.isalpha)
    >>> reader.readings("$5.")[0], reader.readings("10:05")[0], reader.readings("3/4")[0]
    ('five dollars', 'ten oh five', 'three quarters')
    """

    def __init__(self, is_known: Callable[[str], object]) -> None:
        super().__init__("en", is_known)

    def rules(self) -> list[tuple[str, Rule]]:
        scale = rf"(?:(?P<scale>{'|'.join(_SCALES)})\b)?"
        amounts = rf"(?P<low>{_NUMBER})(?:[-–]{_CURRENCY}?(?P<high>{_NUMBER}))?{scale}"
        return [
            (rf"(?:US)?(?P<sign>{_CURRENCY}){amounts}", self.price),
            (rf"{amounts}(?P<sign>{_CURRENCY})", self.price),
            (_CURRENCY, self.currency),
            (r"(?P<y>\d{4})-(?P<m>\d\d)-(?P<d>\d\d)(?!\d)", self.date),
            (r"(?P<m>\d\d?)([/.-])(?P<d>\d\d?)\2(?P<y>\d{4}|\d\d)(?!\d)", self.date),
            (r"(\d\d?):(\d\d)(?!\d)", self.time),
            (r"\d{3}\)?(?:[-.]\d{3,4}){1,3}(?<=\d{4})", self.telephone),
            (r"(\d{1,3})[/⁄](\d{1,3})(?!\d)|[¼-¾⅐-⅞]", self.fraction),
            (r"(\d+(?:,\d{3})*)(?:st|nd|rd|th)\b", self.ordinal),
            (r"(\d+)'?s\b", self.plural),
            (_NUMBER, self.number),
            (r"(?<=[\d%]|\d\p{L}\p{L})[-–:](?=\d)", lambda *_: ["to", "", "through"]),
            (r"(?<!\w|-)-(?=\.?\d)", lambda *_: ["minus", "", "negative"]),
            (r"#(?=\d)", lambda *_: ["number", ""]),
            (r"#(?=\w)", lambda *_: ["hashtag", ""]),
            (r"\p{L}(?:\.\p{L}(?!\p{L}))+|°[cf]\b|" + _WORD, self.word),
            (r"(?<=\w)\.(?=\w)", lambda *_: ["dot", "", "point"]),
            (f"[{SYMBOLS}]", self.sign),
            (r"\p{N}", self.other_numeral),
        ]

    def can_say(self, sign: str) -> bool:
        return True

    def quantity(self, written: str) -> Ways:
        whole, _, decimals = written.replace(",", "").partition(".")
        if not decimals:
            is_hundreds = len(whole) == 4 and whole.endswith("00") and "," in written
            ways = numbers.cardinal(whole, "en") if "," in written else numbers.integer(whole, "en")
            return distinct([*ways, *(numbers.integer(whole, "en")[:3] if is_hundreds else ())])
        ways = self.decimal(whole or "0", decimals)
        if not whole.strip("0"):
            ways += [way.removeprefix("zero ") for way in ways]
        if len(decimals) == 2:  # a price, or a time of day
            ways += in_turn(numbers.cardinal(whole or "0", "en"), numbers.two_digits(decimals, ""))
        return distinct(ways)

    def number(self, match: regex.Match, context: Context) -> Ways:
        ways = self.quantity(match[0])
        if re.fullmatch(_CURRENCY, context.before):
            return self._money(context.before, match[0], ways, context)
        beside = (token.strip(".,").lower() for token in (context.before, context.after))
        if re.fullmatch(r"\d\d?", match[0]) and any(re.fullmatch(_MONTH, t) for t in beside):
            day = in_turn(["", "the"], numbers.ordinal(match[0], "en"), ["", "of"])
            return [*day, *ways]
        return ways

    def price(self, match: regex.Match, context: Context) -> Ways:
        ways = self.quantity(match["low"])
        if match["high"]:
            ways = in_turn(ways, ["to"], self.quantity(match["high"]))
        if match["scale"]:
            ways = in_turn(ways, [*_SCALES[match["scale"].lower()], f"{match['scale'][0]}."])
        amount = "" if match["high"] or match["scale"] else match["low"]
        return self._money(match["sign"], amount, ways, context)

    def _money(self, sign: str, amount: str, ways: Ways, context: Context) -> Ways:
        one, many, one_cent, cents = _CURRENCIES[sign]
        one, many = (sign, sign) if self.is_known(sign) else (one, many)
        if re.match(_LARGE, context.after.lower()):  # which then has the currency after it
            return ways
        whole, _, hundredths = amount.replace(",", "").partition(".")
        names = [one] if whole == "1" else [many, one]
        if len(hundredths) != 2:
            return [*in_turn(ways, [*names, ""]), *([f"a {one}"] if amount == "1" else [])]
        large, small = numbers.cardinal(whole or "0", "en"), numbers.cardinal(hundredths, "en")
        if int(hundredths) == 0:
            return in_turn(large, [*names, ""])
        change = in_turn(small, [one_cent if int(hundredths) == 1 else cents])
        if not whole.strip("0"):
            return change
        named = in_turn([*large, *(["a"] if whole == "1" else [])], names[:1])
        full = in_turn(named, [f"and {change[0]}", small[0], change[0]])
        short = in_turn(large, numbers.two_digits(hundredths, ""))
        return [*full[:1], *short, *full[1:], *in_turn(ways[:1], [many])]

    def currency(self, match: regex.Match, context: Context) -> Ways:
        """A sign that stands alone is said with the amount after it, if there is one."""
        return [] if context.after[:1].isdecimal() else _CURRENCIES[match[0]][1::-1]

    def date(self, match: regex.Match, context: Context) -> Ways:
        year, ways = numbers.integer(match["y"], "en")[:2], []
        for month, day in (match["m"], match["d"]), (match["d"], match["m"]):
            if 1 <= int(month) <= 12 and 1 <= int(day) <= 31:
                name, (nth,) = _MONTHS.split()[int(month) - 1], numbers.ordinal(day, "en")
                ways += [f"{name} {nth}", f"the {nth} of {name}", f"{name} the {nth}"]
        plain = in_turn(*(numbers.cardinal(match[part], "en") for part in "md"))
        return in_turn([*ways, *plain], year) if ways else []

    def time(self, match: regex.Match, context: Context) -> Ways:
        hour, minutes = int(match[1]), int(match[2])
        this, following = (numbers.cardinal(str((h - 1) % 12 + 1), "en") for h in (hour, hour + 1))
        hours = distinct([*numbers.cardinal(match[1], "en"), *this])
        if minutes == 0:
            return in_turn(hours, ["o'clock", "", "hundred"])
        ways = in_turn(hours, numbers.two_digits(match[2], ""))
        if minutes % 5 == 0 and minutes < 60:
            near = min(minutes, 60 - minutes)
            named = {15: ["quarter", "a quarter"], 30: ["half"]}.get(near)
            count = named or numbers.cardinal(str(near), "en")
            ways += in_turn(count, *((["past"], this) if minutes <= 30 else (["to"], following)))
        return [*ways, *in_turn(hours[:1], ["to"], numbers.cardinal(match[2], "en"))]

    def telephone(self, match: regex.Match, context: Context) -> Ways:
        groups = re.findall(r"\d+", match[0])
        grouped = in_turn(*(numbers.integer(group, "en") for group in groups))
        as_range = in_turn(self.quantity(groups[0])[:1], ["to"], self.quantity(groups[1])[:2])
        return [*numbers.digit_by_digit("".join(groups), "en"), *as_range, *grouped]

    def fraction(self, match: regex.Match, context: Context) -> Ways:
        top, bottom = re.split("[/⁄]", unicodedata.normalize("NFKC", match[0]))
        counts, below = numbers.cardinal(top, "en"), numbers.cardinal(bottom, "en")
        names = {"2": ["half"], "4": ["quarter", "fourth"]}.get(bottom)
        names = names or numbers.ordinal(bottom, "en")
        if top == "1":
            ways = in_turn(["one", "a", ""], names)
        else:
            ways = in_turn(counts, [f"{name}s".replace("halfs", "halves") for name in names])
        if (match.string[: match.start()].rstrip("-") or context.before).isdecimal():
            ways = in_turn(["and", ""], ways)
        return [*ways, *in_turn(counts, ["", "over", "out of", "slash"], below)]

    def ordinal(self, match: regex.Match, context: Context) -> Ways:
        ways = numbers.ordinal(match[1].replace(",", ""), "en")
        is_day = re.fullmatch(_MONTH, context.before.rstrip(".").lower())
        return in_turn(["", "the"], ways) if is_day else ways

    def plural(self, match: regex.Match, context: Context) -> Ways:
        ways = numbers.integer(match[1], "en")[:2]
        return [re.sub("xs$", "xes", re.sub("ys$", "ies", f"{way}s")) for way in ways]

    def word(self, match: regex.Match, context: Context) -> Ways:
        word, key = match[0], match[0].lower()
        before = match.string[: match.start()].rstrip("-") or context.before
        if price := ends_a_price(word, context):
            return in_turn([word], [*_CURRENCIES[price[1]][1::-1], ""])
        ways = [*(_UNITS.get(key, ()) if before[-1:].isdecimal() else ())]
        is_known = self.is_known(word)
        # Many abbreviations are words too, which only a capital or a full stop tells apart.
        is_marked = word.istitle() or match.string[match.end() :].startswith(".")
        if is_marked or not is_known:
            ways += _ABBREVIATIONS.get(key, ())
        if key == "no" and match.string.endswith(".") and context.after[:1].isdecimal():
            ways.append("number")
        ways += self._roman(word, before)
        itself = [] if "°" in word or ("." in word and not is_known) else [word]
        ways = [*itself, *ways] if is_known else [*ways, *itself]
        stem, ending = re.fullmatch(r"(?s)(.+?)((?<=[A-Z])'?s)?", word).groups()  # type: ignore[union-attr]
        is_acronym = stem.isupper() and len(stem) <= 6 and (context.has_case or not is_known)
        has_no_vowel = not is_known and re.fullmatch(r"[b-df-hj-np-tv-xz]{1,6}", key)
        if (is_acronym and stem.isalpha() and stem[1:]) or has_no_vowel or "." in word:
            names = [f"{letter}." for letter in stem.replace(".", "")]
            ways.append(" ".join(names) + ("'s" if ending else ""))
        return distinct(ways or [word])[:MOST_WAYS]

    def _roman(self, word: str, before: str) -> Ways:
        is_numeral = re.fullmatch(r"(XL|L?X{0,3})(IX|IV|V?I{0,3})", word)
        if not is_numeral or not (word[1:] or re.fullmatch(_NUMBERED, before.lower())):
            return []
        values = [_ROMAN[letter] for letter in word]
        value = str(sum(-a if a < b else a for a, b in zip(values, [*values[1:], 0], strict=True)))
        return [*numbers.cardinal(value, "en"), *in_turn(["the", ""], numbers.ordinal(value, "en"))]
