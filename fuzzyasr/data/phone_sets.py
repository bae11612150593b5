"""What the labels of the usual phone sets mean: TIMIT's, ARPAbet and the IPA."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_LEE_AND_HON = (  # Their 39, each named by its first label. The glottal stop, q, is in none.
    "aa ao, ae, ah ax ax-h, aw, ay, b, ch, d, dh, dx, eh, er axr, ey, f, g, hh hv, ih ix, iy, jh, "
    "k, l el, m em, n en nx, ng eng, ow, oy, p, r, s, sh zh, t, th, uh, uw ux, v, w, y, z, "
    "sil bcl dcl gcl pcl tcl kcl epi pau h#"
)
FOLDED = {
    label: labels.split()[0] for labels in _LEE_AND_HON.split(",") for label in labels.split()
}
# What may follow each closure as its release. The first is the closure's own stop.
RELEASES = {
    "bcl": ("b",),
    "dcl": ("d", "jh"),
    "gcl": ("g",),
    "pcl": ("p",),
    "tcl": ("t", "ch"),
    "kcl": ("k",),
}
# Pauses and noises, as TIMIT, HTK, Kaldi, MFA, MAUS and Sphinx write them.
_NOT_SPEECH = re.compile(
    r"|sil|sp|spn|nsn|pau|epi|h#|<(p:?|sil|eps|nib|usb|/?s)>|\+\w+\+", re.IGNORECASE
)
CLASSES = {  # Lee and Hon's labels, and the IPA's letters
    "vowel": ("aa ae ah aw ay eh er ey ih iy ow oy uh uw", "iyɨʉɯuɪʏʊeøɘɵɤoəɚɛœɜɝɞʌɔæɐaɶɑɒᵻɩɷ"),
    "stop": ("b d g p t k dx", "pbtdʈɖcɟkgɡqɢʔʡɓɗʄɠʛʘǀǃǂǁɾɽɺⱱ"),
    "affricate": ("ch jh", "ʦʣʧʤʨʥ"),
    "fricative": ("dh f hh s sh th v z", "ɸβfvθðszʃʒʂʐɕʑʝxɣχʁħʕhɦɬɮʜʢɧʍ"),
    "nasal": ("m n ng", "mɱnɳɲŋɴ"),
    "approximant": ("l r w y", "lɫɭʎʟrʀʙɹɻʋjɰwɥ"),
}
_LETTERS = ("Ll", "Lu", "Lo")  # Unicode's categories, without modifiers such as ʰ
_OF_ARPABET = {label: name for name, (labels, _) in CLASSES.items() for label in labels.split()}
_OF_IPA = {letter: name for name, (_, letters) in CLASSES.items() for letter in letters}


def is_speech(label: str) -> bool:
    return not _NOT_SPEECH.fullmatch(label)


def plain(label: str) -> str:
    """An ARPAbet label in lower case, without its stress or Kaldi's place in the word.

    >>> plain("AH0_B")
    'ah'
    """
    return re.sub(r"[012]?(_[beis])?$", "", label.lower())


def is_arpabet(labels: Iterable[str]) -> bool:
    """Whether more labels speak for ARPAbet or TIMIT's set than against it.

    A single letter says nothing, since the IPA and SAMPA have those too.

    >>> is_arpabet(["K", "AE1", "T"]), is_arpabet(["q", "a", "t"])
    (True, False)
    """
    spoken = [plain(label) for label in labels if is_speech(label)]
    votes = (len(label) > 1 if label in FOLDED or label == "q" else -1 for label in spoken)
    return sum(votes) > 0


def are_phones(labels: Sequence[str]) -> bool:
    """Whether these are ARPAbet, or mostly single letters of the IPA, and so are not words.

    >>> are_phones(["tʰ", "aː", "ts"]), are_phones(["a", "cat"])
    (True, False)
    """
    spoken = [unicodedata.normalize("NFD", label) for label in labels if is_speech(label)]
    letters = ("".join(c for c in label if unicodedata.category(c) in _LETTERS) for label in spoken)
    return is_arpabet(labels) or 2 * sum(letter in _OF_IPA for letter in letters) > len(spoken)


def phone_class(label: str, arpabet: bool) -> str:
    """The manner of a label that is one of Lee and Hon's 39, or else is in the IPA.

    >>> phone_class("y", True), phone_class("y", False), phone_class("t͡ʃʰ", False)
    ('approximant', 'vowel', 'affricate')
    """
    if arpabet:
        return _OF_ARPABET.get(label, "other")
    letters = unicodedata.normalize("NFD", label.replace("ç", "x"))  # ç is no c with a mark
    manners = [_OF_IPA[letter] for letter in letters if letter in _OF_IPA]
    if manners[-2:] == ["stop", "fricative"]:
        return "affricate"
    if manners[:2] == ["nasal", "stop"]:
        return "stop"
    return manners[0] if manners else "other"
