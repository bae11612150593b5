"""The stage and what it trains, on a language of tones whose recogniser is a set of templates."""

import io
import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from omegaconf import OmegaConf

from fuzzyasr.config.building import build
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.decoding import decode, split_costs
from fuzzyasr.evaluation.knowledge_assessment import assess_knowledge
from fuzzyasr.evaluation.knowledge_trials import aligned
from fuzzyasr.evaluation.plots.knowledge import reliability_figure
from fuzzyasr.evaluation.plots.recognition import png
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import dempster
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge import Source
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.phones import Phone
from fuzzyasr.knowledge.rejection import Rejection
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognition.system import System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.settings.knowledge import KnowledgeSettings
from fuzzyasr.training.stages.knowledge import train_knowledge
from fuzzyasr.utils.errors import InputError

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/methods/knowledge.md").read_text("utf-8")
HERTZ = {"": 0, "AA": 800, "IY": 2300, "N": 250, "S": 5000}
LEXICON = {f"{c}{v}": [(c, v)] for c in ("N", "S") for v in ("AA", "IY")}
UNITS, FRONT_END = Units.of(LEXICON), LogMel(subtract_mean=False)


def say(phones):
    """Each lasts 10 frames."""
    time = torch.arange(1600) / 16000
    tones = torch.cat([0.5 * torch.sin(2 * torch.pi * HERTZ[phone] * time) for phone in phones])
    return tones + 0.003 * torch.randn(len(tones))


class Templates(AcousticModel):
    def forward(self, spectra, lengths):
        shapes = self.templates - self.templates.mean(-1, keepdim=True)
        scores = -torch.cdist(spectra - spectra.mean(-1, keepdim=True), shapes[None])
        return -scores[..., [0, *np.repeat([1, 2, 3, 4], 3)]].log_softmax(-1)


def settings(*changes):
    quick = {"broad_classes": {"steps": 40, "channels": 16}, "plosives": {"steps": 0}}
    merged = OmegaConf.merge(OmegaConf.load(ROOT / "conf/knowledge/none.yaml"), quick, *changes)
    return build(KnowledgeSettings, OmegaConf.to_object(merged), "knowledge")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A recogniser, train and dev. Dev's last transcript names another word than was said."""
    torch.manual_seed(0)
    folder, random, utterances = tmp_path_factory.mktemp("tones"), np.random.default_rng(0), []
    for index in range(20):
        words = random.permutation(list(LEXICON)).tolist()
        phones = [phone for word in words for phone in LEXICON[word][0]]
        soundfile.write(folder / f"{index}.wav", say(["", *phones, ""]), 16000)
        words[0] = words[1] if index == 19 else words[0]
        utterances.append(Utterance(str(index), folder / f"{index}.wav", tuple(words)))
    model, cache = Templates(UNITS), FeatureCache(folder, FRONT_END)
    model.templates = FRONT_END(say(HERTZ), 16000).view(5, 10, -1)[:, 2:8].mean(1)
    recognizer = Recognizer(FRONT_END, LEXICON, word_loop(LEXICON), {"a": System(model)}, "a")
    train = Recordings("train", utterances[:12], cache)
    return recognizer, train, Recordings("dev", utterances[12:], cache)


@pytest.fixture(scope="module")
def mine():
    """The settings of the examples' rule and source."""
    config = OmegaConf.load(ROOT / "examples/mine/knowledge/my_phonetics.yaml")
    del config["defaults"]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        yield settings(config)
    for name in [name for name in sys.modules if name.split(".")[0] == "mine"]:
        del sys.modules[name]


@pytest.fixture(scope="module")
def trained(world, mine):
    return train_knowledge(*world, mine)[0]


def saved(knowledge):
    torch.save(knowledge.record(), file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def judge(knowledge, waveform, *words):
    spellings = [[Phone(c, 10, 20), Phone(v, 20, 30)] for c, v in words]
    return knowledge.judge(waveform, 16000, spellings, [0.99] * len(words))


def test_the_manuals_evidence():
    code = re.search(r"```python\n(.*?)([^\n]*)  # 0.3, 0.5\n```", MANUAL, re.DOTALL)
    exec(code[1], names := {})
    assert eval(code[2], names) == pytest.approx((0.3, 0.5))


def test_the_rules_accept_the_word_said_and_reject_its_rivals(world, trained):
    recognizer, _, dev = world
    words = [candidate.phones for candidate in next(aligned(recognizer, dev, cohort=4)).cohorts[0]]
    threshold = trained.rejection.thresholds["rules"]
    by_rules = replace(trained, rejection=Rejection(1.0, {"combined": threshold}))
    verdicts = by_rules.judge(*dev.waveform(0), words, [0.01, 0.99, 0.99, 0.99])
    assert [verdict.rejected for verdict in verdicts] == [False, True, True, True]


def test_a_word_may_end_a_sample_after_the_audio_but_not_frames_after(trained):
    waveform = say(["", "N", "AA"])
    (whole,), (cut,) = (judge(trained, w, ("N", "AA")) for w in (waveform, waveform[:-1]))
    assert cut.rules == pytest.approx(whole.rules, abs=0.05)
    with pytest.raises(InputError, match="within the audio's 25 frames"):
        judge(trained, waveform[:4000], ("N", "AA"))


def test_a_users_rule_and_source_are_trained(trained):
    assert list(trained.top_down.reliabilities["nasal_dip"]) == ["N"]
    assert trained.top_down.reliabilities["nasal_dip"]["N"].correct.sum() == 24
    figure = reliability_figure("nasal_dip", trained.top_down.reliabilities["nasal_dip"])
    assert figure.axes[0].get_title().startswith("N: 24 correct")
    quiet = trained.sources["quiet"]
    assert quiet.mass == 0.7 and quiet.limit == pytest.approx(np.log10(0.003**2 / 0.125), abs=0.3)


def test_a_record_needs_the_users_code_again(trained, mine, caplog):
    waveform, costs = say(["", "N", "AA", ""]), -torch.randn(40, 13).log_softmax(1)
    bare = Knowledge.from_record(saved(trained))
    assert bare.rescore(costs, waveform, 16000, UNITS).equal(costs)
    judge(bare, waveform, ("N", "AA")), judge(bare, waveform, ("N", "AA"))
    assert [m.split(" is left out")[0] for m in caplog.messages] == [
        'source "quiet"',
        'rule "nasal_dip"',
    ]

    both = trained, mine.apply(Knowledge.from_record(saved(bare)))
    every = ("quiet", "plosives", "broad_classes")
    before, after = (k.using(*every).rescore(costs, waveform, 16000, UNITS) for k in both)
    assert before.equal(after) and not before.equal(costs)
    before, after = (judge(k, waveform, ("N", "AA"), ("N", "IY")) for k in both)
    assert before == after and len(caplog.messages) == 2


def test_a_record_cannot_name_code(trained):
    rule, source = saved(trained), saved(trained)
    rule["top_down"]["rules"]["duration"] = source["sources"]["plosives"]["kind"] = "math.sqrt"
    for record in (rule, source):
        with pytest.raises(InputError, match=r'refused: it names "math\.sqrt"'):
            Knowledge.from_record(record)


class Given(Source):
    def __init__(self, masses):
        super().__init__()
        self.masses = masses

    def evidence(self, waveform, rate):
        return {name: torch.tensor(values) for name, values in self.masses.items()}


def rescore(knowledge, costs, *masses, **how):
    sources = {f"s{place}": Given(mass) for place, mass in enumerate(masses)}
    using = knowledge.with_code(sources=sources).using(*sources, **how)
    return using.rescore(costs, torch.zeros(160 * len(costs)), 16000, UNITS)


def test_several_sources_rescore_by_dempsters_rule(trained):
    costs = -torch.randn(1, 13).double().log_softmax(1)
    first, second = {"vowel": [0.5], "not vowel": [0.25]}, {"front": [0.5], "silence": [0.125]}
    rescored = rescore(trained, costs, first, second, events_only=False, trust=0.5)
    every, vowels, front = frozenset(range(13)), frozenset(range(1, 7)), frozenset(range(4, 7))
    expected = dempster(
        {frozenset([state]): p for state, p in enumerate(costs[0].neg().exp().tolist())},
        {vowels: 0.25, every - vowels: 0.125, every: 0.625},
        {front: 0.25, frozenset([0]): 0.0625, every: 0.6875},
    )
    assert rescored[0].neg().exp().tolist() == pytest.approx(
        [expected[frozenset([s])] for s in range(13)]
    )


def test_frames_without_an_event_or_in_total_conflict_stay_as_they_are(trained):
    costs = -torch.randn(4, 13).log_softmax(1)
    first = {"nasal": [0.4, 0.0, 0.6, 1.0], "not nasal": [0.0, 0.9, 0.0, 0.0]}
    second = {"vowel": [0.0, 0.0, 0.0, 1.0]}
    for events_only, changed in [(True, [0, 0, 1, 0]), (False, [1, 1, 1, 0])]:
        rescored = rescore(trained, costs, first, second, events_only=events_only, trust=1)
        assert (rescored != costs).any(1).tolist() == changed
        assert rescored.min() >= 0 and rescored.neg().exp().sum(1).tolist() == pytest.approx(
            [1] * 4
        )


@pytest.mark.parametrize(
    ("masses", "cause"),
    [
        ({"nasal": [float("nan")]}, 'it returned NaN for "nasal"'),
        ({"nasal": [0.7], "vowel": [0.7]}, ".* sum to at most 1"),
        ({"nasal": [0.1] * 9}, '"nasal" needs a mass for each of 1 frames'),
        ({"nasl": [0.1]}, 'knowledge.classes has no "nasl"'),
        (None, "AttributeError"),
    ],
)
def test_a_faulty_source_is_named(trained, masses, cause):
    with pytest.raises(InputError, match=f'source "s0": {cause}'):
        rescore(trained, torch.zeros(1, 13), masses)


def test_a_source_alone_can_drive_the_search(world, trained):
    recognizer, _, dev = world
    deaf = Templates(UNITS)
    deaf.templates = torch.zeros(5, FRONT_END.bands)
    knowledge = trained.using("broad_classes", trust=0.99)
    recognizer = replace(recognizer.with_system("a", System(deaf)), knowledge=knowledge)
    for row in decode(recognizer.decoder, dev, split_costs(recognizer, dev)).rows[:-1]:
        assert [word[0] for word in row.hypothesis] == [word[0] for word in row.utterance.words]


def test_the_assessment(world, trained):
    recognizer, _, dev = world
    results = decode(recognizer.decoder, dev, split_costs(recognizer, dev))
    findings = assess_knowledge(recognizer, trained, dev, results, cohort=3)
    metrics = json.loads(json.dumps(findings.metrics, allow_nan=False))
    counts = {
        c: [metrics[c]["rules"][k] for k in ("right", "wrong")] for c in ("cohorts", "own_errors")
    }
    assert counts == {"cohorts": [32, 64], "own_errors": [31, 1]}
    assert metrics["recognition"]["rules"][0] > 90 and metrics["cohorts"]["rules"]["area"] > 0.95
    assert metrics["sources"]["broad_classes: vowel"]["recall"] > 0.9
    for score in metrics["own_errors"].values():  # one right word of 31 is within 3.4%
        assert score["at_dev_threshold"]["right_rejected"] == pytest.approx(100 / 31)
    assert "| 3.2 (" in findings.tables["Own errors: 31 right words, 1 wrong"]
    assert png(findings.figures["rejection"]).startswith(b"\x89PNG")


def test_phones_in_no_class_get_a_warning_and_the_general_rules(world, caplog):
    chosen = settings({"classes": dict.fromkeys(["vowel", "nasal", "fricative", "front"], ())})
    knowledge = train_knowledge(*world, replace(chosen, rules=["voicing", "sibilance"]))[0]
    assert "4 of the model's phones in no class (AA, IY, N, S)" in caplog.text
    right, wrong = judge(knowledge, say(["", "N", "AA", ""]), ("N", "AA"), ("S", "AA"))
    assert right.rules > wrong.rules and not knowledge.top_down.reliabilities["sibilance"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rules": ["f2"]}, 'no built-in rule "f2"'),
        ({"own_rules": {"a": "nowhere.rule"}}, "knowledge.own_rules.a: .* PYTHONPATH"),
        ({"own_sources": {"a": "math.sqrt"}}, "knowledge.own_sources.a: .* not a subclass"),
        ({"classes": {"nasal": "M N"}}, "knowledge.classes.nasal must be a list"),
        ({"broad_classes": {"classes": ["nasl"]}}, 'no "nasl"'),
        ({"trust": 2}, "knowledge.trust"),
        ({"fusion2": [0.5, 0.2]}, "knowledge.fusion2"),
        ({"use": ["plosive"]}, 'no knowledge source "plosive"; there are: plosives'),
    ],
)
def test_faulty_settings(trained, change, message):
    with pytest.raises(InputError, match=message):
        settings(change).apply(trained)
