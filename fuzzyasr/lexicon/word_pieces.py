"""Word pieces as units, by byte-pair encoding."""

from collections.abc import Iterable

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.utils.errors import InputError, require

_PRIVATE_USE = 0xF0000  # a letter may be several characters, so each gets one from here


def in_word_pieces(lexicon: Lexicon, spoken: Iterable[str], pieces: int) -> Lexicon:
    """A lexicon of letters, spelt anew with at most `pieces` units that suit the words `spoken`."""
    try:
        import tokenizers
    except ImportError:
        raise InputError("ctc.pieces needs the extra: pip install '.[pretrained]'") from None
    letters = sorted({letter for ways in lexicon.values() for letter in ways[0]})
    require(pieces >= len(letters), f"ctc.pieces must be at least the {len(letters)} letters")
    codes = {letter: chr(_PRIVATE_USE + place) for place, letter in enumerate(letters)}
    coded = {word: "".join(map(codes.__getitem__, ways[0])) for word, ways in lexicon.items()}
    tokenizer = tokenizers.Tokenizer(tokenizers.models.BPE())
    trainer = tokenizers.trainers.BpeTrainer(
        vocab_size=pieces, min_frequency=2, initial_alphabet=[*codes.values()], show_progress=False
    )
    tokenizer.train_from_iterator((coded[word] for word in spoken), trainer)
    decoded = {ord(code): letter for letter, code in codes.items()}
    return {
        word: [tuple(piece.translate(decoded) for piece in tokenizer.encode(text).tokens)]
        for word, text in coded.items()
    }
