"""Prose gives the model that its sentences give."""

import html
import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.lm import estimate_language_model as estimate
from fuzzyasr.lm.text.prose import sentence_lines

SENTENCES = [
    "We met Dr. Watson and J. R. Hartley at noon.",
    "The rain had stopped!",
    "“Did you see the well-known café?” he asked.",
    "So did I.",
    "Fish & chips aren't 3.50 any more, e.g. in the U.S. or here.",
    "“Go home.”",
    "It was a long and well-known walk through the fields, and nobody said a word on the way.",
]
PARAGRAPH = " ".join(SENTENCES)
WRAPPED = textwrap.fill(PARAGRAPH, 40)
MARKED = PARAGRAPH.replace("&", "&amp;").replace("n't ", "n&#39;t&nbsp;").replace("é", "&eacute;")
FORMS = {
    "lines": "\n".join(SENTENCES),
    "paragraph": PARAGRAPH,
    **{f"wrapped at {width}": textwrap.fill(PARAGRAPH, width) for width in (25, 40, 60, 72)},
    "old mac": WRAPPED.replace("\n", "\r") + "\r",
    "indented": textwrap.indent(WRAPPED, "    "),
    "hyphenated": WRAPPED.replace("Hartley at\n", "Hart-\nley at ").replace(
        "\nthrough", " thr-\nough"
    ),
    "footnotes": PARAGRAPH.replace("noon.", "noon.[1][2]")
    .replace("rain", "rain[a]")
    .replace("did I.", "did I.²")
    .replace("walk", "walk³")
    .replace("here.", "here.[citation needed]"),
    "markdown": PARAGRAPH.replace("The rain", "**The** [rain](https://a.example/b)[^1]"),
    "fenced": f"```text\n{PARAGRAPH}\n```",
    "html": "<!DOCTYPE html><html><head><title>A tale</title>\n<style>p { color: red }</style>"
    "</head>\n<body><!-- old\n\ntext --><script>\nif (a < b) {\n\n go(); }</script><p\n class='x'>"
    + MARKED.replace("noon.", "<b>n</b>oon.<sup><a href='#n'>1</a></sup>")
    .replace("! ", "<br/>")
    .replace(" a word", '\n<img src="a.png" alt="An image">a\nword')
    + "</p></body></html>",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_model_of_the_sentences(form, tmp_path):
    (path := tmp_path / "text").write_text(FORMS[form], "utf-8")
    assert estimate(path).entries == estimate(line.split() for line in SENTENCES).entries


def sentences(*blocks):
    return [line.strip() for line in "".join(sentence_lines(blocks)).split("\n") if line.strip()]


@given(st.lists(st.lists(st.sampled_from(SENTENCES), min_size=1), min_size=1), st.booleans())
def test_sentences_come_back_from_paragraphs(paragraphs, is_html):
    texts = map(" ".join, paragraphs)
    if is_html:
        wrapped = (textwrap.fill(html.escape(x), 50, break_on_hyphens=False) for x in texts)
        texts = map("<p>{}</p>".format, wrapped)
    assert sentences("\n\n".join(texts)) == [line for lines in paragraphs for line in lines]


@pytest.mark.parametrize(
    "text",
    [
        "turn on the light\nturn off the fan\ncall mr. smith now\nstop the music.",
        "Turn on the light\nIs the fan off?\nCall my mother\nStop the music",
        "ma¹ ni³ hao³\nshan¹ lu⁴",
        "a < b and c > d\nAT&T &c",
    ],
)
def test_one_sentence_a_line_stays_so(text):
    assert sentences(text) == text.split("\n")


@pytest.mark.parametrize(
    "text",
    [
        "we met. |it rained? |yes",
        "WE MET MR. LEE. |IT RAINED.",
        "我们见面了。|“下雨了吗？”|是的",
        "वह आया। |हम गए।",
        "Er kam, z. B. heute. |« Où ? » |¿Qué?",
        "Montag, 3. Mai. |Im 19. Stock lief der 2. und 3. Akt. |Es war ihr 80. Geburtstag.",
        "Der II. Weltkrieg endete 1945. |Er war 30. |Mais wuchs.",
        "I am 30. |She is 31. |We met in 1990. |April was wet.",
    ],
)
def test_other_cases_and_scripts(text):
    assert sentences(text.replace("|", "")) == [part.strip() for part in text.split("|")]


def test_a_paragraph_or_a_script_may_go_on_in_the_next_block():
    lines = f"Title\n\n{WRAPPED}\n\n<script>\ngo();\n</script>\n".splitlines(keepends=True)
    for end in (4, len(lines) - 2):
        assert sentences("".join(lines[:end]), "".join(lines[end:])) == ["Title", *SENTENCES]


def test_marks_in_angle_brackets_are_not_taken_for_html(tmp_path):
    (path := tmp_path / "text").write_text("<s>go <unk> <noise> on</s>")
    assert ("go", "<unk>", "<noise>") in estimate(path, keep=["<noise>"]).entries
