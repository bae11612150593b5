"""Faulty transcripts, pronunciation scores and confidences, with a small released model."""

import base64
import csv
import io
import json
import re
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import soundfile
import torch
from helpers import command, metrics, succeed
from praatio.textgrid import openTextgrid
from scipy.stats import pearsonr

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.data.corpora.demo import LEXICON, demo
from fuzzyasr.data.io.labels import read_labels
from fuzzyasr.graph.units import Units
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.modules.chain import ChainModule
from fuzzyasr.training.modules.phoneme import PhonemeModule
from fuzzyasr.training.stages import cleanup
from fuzzyasr.utils.files import default_cache

pytestmark = pytest.mark.xdist_group("chain")

RELEASED = Path(__file__).parents[1] / "released"
CKPT, SPEECH = RELEASED / "format2/classifier.ckpt", RELEASED / "speech.flac"
SAID = "FIVE SIX ZERO ONE"
FROM_CKPT = [f"ckpt={CKPT}", "logger=none"]


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load(CKPT).using("product")


@pytest.fixture(scope="module")
def speech():
    return demo(default_cache() / "corpora/demo", utterances_per_voice=6, snr_db=25.0).splits[
        "train"
    ]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_score_is_the_mean_cost_of_the_phones_frames_on_a_scale_of_ten(recognizer):
    features = recognizer.front_end.centred(recognizer.front_end(*read_audio(SPEECH)))
    posteriors, units = (-recognizer.frame_costs([features])).exp().numpy(), recognizer.space.units
    words = recognizer.align(SPEECH, "FIVE KEY ZERO ONE").words
    for phone in (phone for word in words for phone in word.phones):
        own = units.output_phones == 1 + units.phones.index(phone.text)
        along = posteriors[round(100 * phone.start) : round(100 * phone.end), own].sum(1)
        assert phone.score == pytest.approx(max(0, 1 + np.log(along).mean() / 10), abs=1e-3)
    assert words[1].score == pytest.approx(np.mean([p.score for p in words[1].phones]), abs=1e-3)
    assert min(words, key=lambda word: word.score).text == "KEY"


def test_the_scores_are_in_each_format(recognizer, tmp_path):
    words = recognizer.align(SPEECH, text := "FIVE KEY ZERO ONE").words
    record = json.loads(succeed("align", CKPT, SPEECH, text, "--format", "json").out)["words"]
    assert [[p["score"] for p in w["phones"]] for w in record] == [
        [p.score for p in w.phones] for w in words
    ]
    succeed("align", CKPT, SPEECH, text, "--format", "textgrid", "--output-dir", tmp_path)
    tier = openTextgrid(str(grid := tmp_path / "speech.TextGrid"), False).getTier("word scores")
    assert [entry.label for entry in tier.entries] == [f"{word.score:.2f}" for word in words]
    assert [word for label in read_labels(grid, []) for word in label.words] == text.split()

    (tmp_path / "x.dic").write_text("<b> K IY\n")
    options = ["--format", "html", "--lexicon", tmp_path / "x.dic"]
    page = succeed("align", CKPT, SPEECH, text.replace("KEY", "<b>"), *options).out
    name, clip = re.search(r'<tr id="word1"><td>(.*?)<.*?base64,(.*?)"', page).groups()
    assert (
        name == "&lt;b&gt;"
        and "<b>" not in page
        and page.index('id="word1"') < page.index('id="word0"')
    )
    samples, rate = soundfile.read(io.BytesIO(base64.b64decode(clip)))
    whole = read_audio(SPEECH)[0][round((words[1].start - 0.15) * rate) :]
    assert len(samples) / rate == pytest.approx(words[1].end - words[1].start + 0.3, abs=0.01)
    assert samples == pytest.approx(whole[: len(samples)].numpy(), abs=1e-3)


def test_alignment_can_skip_a_word_that_is_not_said_and_speech_that_is_not_written(recognizer):
    clean = {word.text: word for word in recognizer.align(SPEECH, SAID).words}
    done = succeed("align", CKPT, SPEECH, "FIVE ZERO STOP ONE", "--skip-errors", "--format", "json")
    record = json.loads(done.out)
    assert record["skipped"] == [{"position": 2, "text": "STOP"}] and "left out: STOP" in done.err
    (span,) = record["untranscribed"]
    assert clean["FIVE"].end - 0.1 < span["start"] < span["end"] < clean["ZERO"].start + 0.1
    for word in record["words"]:
        assert word["start"] == pytest.approx(clean[word["text"]].start, abs=0.1)
    assert recognizer.align(SPEECH, SAID, skip_errors=True).text == SAID


def test_in_silence_every_word_is_skipped(recognizer):
    aligned = recognizer.align(torch.zeros(32000), "SIX ONE", 16000, skip_errors=True)
    assert (aligned.words, aligned.skipped, aligned.seconds) == ((), ((0, "SIX"), (1, "ONE")), 2)


def test_an_audit_survives_a_clip_that_is_far_too_short_and_spares_an_unknown_words_neighbours(
    tmp_path,
):
    rows_given = [
        f"{SPEECH},{SAID},0,2",
        f"{SPEECH},{' '.join([SAID] * 90)},0.4,0.45",
        f"{SPEECH},FIVE SIKS ZERO ONE,0.01,2",
    ]
    (tmp_path / "m.csv").write_text("\n".join(["path,text,start,end", *rows_given]))
    succeed(
        "audit",
        *FROM_CKPT,
        "data=manifest",
        f"data.test={tmp_path}/m.csv",
        "split=test",
        f"run_dir={tmp_path}/r",
    )
    doubts = [float(row["doubt"]) for row in rows(tmp_path / "r/utterances.csv")]
    assert doubts[0] > 5 and max(doubts[1:]) < 0.05
    assert [r["kind"] for r in rows(tmp_path / "r/words.csv") if r["word"] == "SIKS"] == [
        "not in the lexicon"
    ]


def test_errors_are_skipped_across_the_pieces_of_a_long_recording(recognizer):
    waveform, rate = read_audio(SPEECH)
    text = (SAID.split() * 24)[:-2]
    found = recognizer.align(
        waveform.repeat(24), [*text[:70], "STOP", *text[70:]], rate, skip_errors=True
    )
    assert found.skipped == ((70, "STOP"),) and found.untranscribed[-1][0] > found.words[-1].start


@pytest.fixture(scope="module")
def faulty(speech, tmp_path_factory):
    """A manifest's options. Every sixth utterance has STOP STOP in place of its first word."""
    chosen = [u for u in speech if len(u.words) > 2 and "STOP" not in u.words][:30]
    manifest = tmp_path_factory.mktemp("faulty") / "speech.csv"
    texts = [
        " ".join(u.words if n % 6 else ("STOP", "STOP", *u.words[1:])) for n, u in enumerate(chosen)
    ]
    lines = (f"{u.path},{text},{u.speaker}\n" for u, text in zip(chosen, texts, strict=True))
    manifest.write_text("path,text,speaker\n" + "".join(lines))
    options = ["data=manifest", *(f"data.{split}={manifest}" for split in ("train", "dev", "test"))]
    return options, chosen


def test_an_audit_lists_the_planted_errors_first(faulty, tmp_path):
    options, chosen = faulty
    succeed("audit", *FROM_CKPT, *options, f"run_dir={tmp_path}")
    worst = rows(tmp_path / "utterances.csv")[:5]
    assert {row["path"] for row in worst} == {str(u.path) for u in chosen[::6]}
    assert all("[STOP] [STOP]" in row["text"] for row in worst)
    words = [row for row in rows(tmp_path / "words.csv") if row["word"]][:10]
    assert {(row["word"], row["position"]) for row in words} == {("STOP", "1"), ("STOP", "2")}
    assert "does not search" in command("audit", *FROM_CKPT, "search.beam=3").only_error()


@pytest.mark.parametrize(
    ("stage", "module", "method"),
    [("phoneme", PhonemeModule, "loss_and_logits"), ("chain", ChainModule, "loss_of")],
)
def test_cleanup_leaves_out_the_planted_words_and_its_weights_reach_the_loss(
    faulty, tmp_path, stage, module, method
):
    (options, chosen), seen, batches = faulty, [], []
    align, loss = cleanup.tolerant_alignments, getattr(module, method)

    def aligning(recognizer, job):
        align(recognizer, job).save(tmp_path / "kept.pt")
        seen.append((Alignments.load(tmp_path / "kept.pt"), job.data))
        return seen[-1][0]

    def stepping(self, batch, *rest, **options):
        batches.extend([batch] * bool(self._trainer and self.training))
        return loss(self, batch, *rest, **options)

    small = ["model.epochs=1", "model.channels=16", "cleanup.epochs=1", "waveform.copies=1"]
    with (
        mock.patch.object(cleanup, "tolerant_alignments", aligning),
        mock.patch.object(module, method, stepping),
        mock.patch.object(cleanup, "_LEAST_STEPS", 1),
    ):
        succeed(
            "train",
            *FROM_CKPT,
            *options,
            *small,
            f"stages=[cleanup,{stage}]",
            "cleanup.memberships=true",
            "search.beam=10",
            f"run_dir={tmp_path}/run",
        )
    (alignments, data), _ = seen
    spoken = list(alignments.pronunciations(data, Units.of(data.corpus.lexicon)))
    expected = [word for n, u in enumerate(chosen) for word in u.words[n % 6 == 0 :]]
    assert LEXICON["STOP"][0] not in spoken and len(spoken) == pytest.approx(len(expected), abs=3)
    unweighted = np.array([(alignments.weights[index] == 0).sum() for index in range(len(chosen))])
    assert unweighted[::6].min() > 10 and np.median(unweighted) == 0
    weights = torch.cat([batch.weights.flatten() for batch in batches])
    assert all(batch.weights.shape == batch.labels.shape for batch in batches)
    assert (weights == 0).any() and weights.median() > 0.9
    assert ((weights > 0) & (weights < 0.999)).any()


def test_cleanup_changes_nothing_where_it_leaves_out_few_words(faulty, tmp_path):
    def weights(name, *options):
        small = ["model.epochs=1", "model.channels=16", "search.beam=10", "split=dev"]
        succeed("train", *FROM_CKPT, *faulty[0], *small, *options, f"run_dir={tmp_path / name}")
        model = Recognizer.load(tmp_path / name / "model.ckpt").system.model
        return torch.cat([parameter.flatten() for parameter in model.parameters()])

    plain, stages = weights("plain", "stages=[phoneme]"), "stages=[cleanup,phoneme]"
    assert torch.equal(weights("sound", stages, "cleanup.min_share=0.5"), plain)
    assert not torch.equal(weights("faulty", stages), plain)


@pytest.fixture(scope="module")
def learners(speech, tmp_path_factory):
    """In speechocean762's layout. The raters marked down the swapped words, and every S."""
    root, scores, random = tmp_path_factory.mktemp("learners"), {}, np.random.default_rng(0)
    for split, utterances in (("train", speech[:66]), ("test", speech[66:])):
        (root / split).mkdir()
        tables = {"text": "", "wav.scp": "", "utt2spk": ""}
        for u in utterances:
            meant = [random.choice(list(LEXICON)) if random.random() < 0.2 else w for w in u.words]
            marks = [
                [(2.0 - (p == "S")) * (m == w) for p in LEXICON[m][0]]
                for m, w in zip(meant, u.words, strict=True)
            ]
            scores[u.id] = {
                "words": [
                    {"phones": LEXICON[m][0], "phones-accuracy": x}
                    for m, x in zip(meant, marks, strict=True)
                ]
            }
            for name, value in zip(tables, (" ".join(meant), u.path, u.speaker), strict=True):
                tables[name] += f"{u.id} {value}\n"
        for name, text in tables.items():
            (root / split / name).write_text(text)
    (root / "scores.json").write_text(json.dumps(scores))
    return ["data=speechocean762", f"data.root={root}"]


def test_a_grader_learns_what_the_raters_care_for(learners, tmp_path):
    options = [
        "stages=[pronunciation]",
        "pronunciation.epochs=60",
        "pronunciation.learning_rate=0.01",
    ]
    succeed("train", *FROM_CKPT, *learners, *options, "split=dev", f"run_dir={tmp_path}/run")
    ckpt = tmp_path / "run/model.ckpt"
    succeed("grade", f"ckpt={ckpt}", "logger=none", f"run_dir={tmp_path}/graded")
    found, phones = metrics(tmp_path / "graded"), rows(tmp_path / "graded/phones.csv")
    listed = pearsonr(*([float(row[key]) for row in phones] for key in ("score", "rating")))
    assert found["grader"]["correlation"] == pytest.approx(listed.statistic, abs=2e-3)
    assert found["grader"]["correlation"] > found["goodness"]["correlation"] + 0.05 > 0.55
    six = Recognizer.load(ckpt).align(SPEECH, SAID).words[1].phones
    assert max(six[0].score, six[3].score) < 0.75 < min(six[1].score, six[2].score)
    assert "a pronunciation grader" in succeed("info", ckpt).out


def test_a_grader_needs_scores(faulty, tmp_path):
    done = command(
        "train", *FROM_CKPT, *faulty[0], "stages=[pronunciation]", f"run_dir={tmp_path}/r"
    )
    assert "needs people's scores" in done.err.splitlines()[-1] and not (tmp_path / "r").exists()


def test_the_confidence_stage_calibrates_what_transcribe_and_the_report_show(tmp_path):
    noisy = ["data=demo", "data.utterances_per_voice=6", "data.snr_db=5", "split=dev"]
    ckpt = shutil.copy(RELEASED / "format4/rnnlm.ckpt", tmp_path / "a.ckpt")
    succeed(
        "train",
        f"ckpt={ckpt}",
        *noisy,
        "stages=[confidence]",
        "logger=none",
        f"run_dir={tmp_path}/r",
    )
    before, after = Recognizer.load(ckpt), Recognizer.load(tmp_path / "r/model.ckpt")
    dev = demo(default_cache() / "corpora/demo", utterances_per_voice=6, snr_db=5.0).splits["dev"]
    heard = [after.transcribe(u.path) for u in dev]
    assert [h.text for h in heard] == [before.transcribe(u.path).text for u in dev]
    alone = ["speaker_means=false", "logger=none", f"run_dir={tmp_path}/alone"]
    succeed("eval", f"ckpt={tmp_path}/r/model.ckpt", *noisy, *alone)
    found = metrics(tmp_path / "alone")["confidence"]
    assert found["words"] == sum(len(h.words) for h in heard)
    mean = np.mean([word.confidence for h in heard for word in h.words])
    assert found["nce"] > 0 and mean == pytest.approx(1 - found["wrong"] / found["words"], abs=0.03)
    assert after.n_best(dev[0].path, 3)[0].words[0].confidence == pytest.approx(
        heard[0].words[0].confidence, abs=0.05
    )
    assert 'alt="confidence"' in (tmp_path / "r/report.html").read_text()
