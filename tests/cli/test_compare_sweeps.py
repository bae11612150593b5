import csv
import json
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from helpers import command, metrics, succeed
from scipy import stats

from fuzzyasr.evaluation.comparison.table import compare_runs
from fuzzyasr.evaluation.plots.forest import forest_figure
from fuzzyasr.evaluation.sweep import add_to_sweep
from fuzzyasr.utils.files import file_digest

# Each of four speakers says 20 words, and has this many errors, for seeds 0, 1 and 2.
PRODUCT = {"1": [10, 11, 12], "2.5": [2, 4, 3]}
GENERATOR = {"1": [9, 10, 10], "2.5": [2, 3, 3]}


def write_run(folder, systems, settings, typed=None, said="A", **scores):
    (folder := Path(folder)).mkdir(parents=True)
    files = {f"hyp.{name}": errors for name, errors in systems.items()}
    for file, errors in {"ref": 0, "hyp": [*systems.values()][-1], **files}.items():
        lines = (f"{'X' if n < errors else said} (s{s}-{n})\n" for s in range(4) for n in range(20))
        (folder / f"{file}.trn").write_text("".join(lines))
    scores |= {"data": "d", "split": "test", "system": [*systems][-1]}
    (folder / "metrics.json").write_text(json.dumps(scores | {"systems": {s: {} for s in systems}}))
    (folder / "run.json").write_text(json.dumps({"id": str(folder), "settings": settings}))
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    (folder / "model.ckpt").write_text(str(folder))
    if typed:
        (folder / "overrides.json").write_text(json.dumps(typed))


def write_job(number, n, seed, said="A", **settings):
    systems = {"product": PRODUCT[n][seed], "generator": GENERATOR[n][seed]}
    settings = {"hmm.n": float(n), "seed": seed, "model.epochs": 14} | settings
    shutil.rmtree(f"sweep/{number}", ignore_errors=True)
    write_run(f"sweep/{number}", systems, settings, {"hmm.n": n, "seed": str(seed)}, said)


@pytest.fixture(autouse=True)
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, job in enumerate((n, seed) for n in PRODUCT for seed in range(3)):
        write_job(number, *job)


def compared(*arguments):
    return json.loads(succeed("compare", *arguments, "--format", "json").out)


def test_a_row_for_each_setting_and_system_with_pairs_only_where_the_models_are_shared():
    table = compared("sweep")
    rows = table["rows"]
    assert [(row["setting"], row["system"]) for row in rows] == [
        ({"hmm.n": n}, system) for n in PRODUCT for system in ("product", "generator")
    ]
    assert (rows[0]["wer"], rows[0]["wer_sd"], rows[2]["difference"]) == (55, 5, -40)
    ps = [
        stats.ttest_rel(GENERATOR["1"], PRODUCT["1"]).pvalue,
        *(stats.ttest_ind(system["2.5"], PRODUCT["1"]).pvalue for system in (PRODUCT, GENERATOR)),
    ]
    assert [row["uncorrected_p"] for row in rows[1:]] == pytest.approx(ps)
    assert [row["p"] for row in rows[1:]] == pytest.approx([ps[0], 2 * ps[1], 3 * ps[2]])
    assert [row["verdict"] for row in rows[1:]] == ["no measurable difference", "better", "better"]
    assert not table["notes"] and "both seeds and speakers" in table["caption"]
    assert compared(*sorted(Path("sweep").iterdir()))["rows"] == rows

    lines = csv.DictReader(succeed("compare", "sweep", "--format", "csv").out.splitlines())
    assert [(line["hmm.n"], float(line["wer"])) for line in lines][::2] == [("1", 55), ("2.5", 15)]
    add_to_sweep(Path("sweep/0"), {"hmm.n": "1", "seed": "0"})
    assert "| 2.5   | product   | 15.00 ± 5.00 | -40.00 (" in Path("sweep/table.md").read_text()


def test_a_change_of_seed_is_not_tested_and_one_seed_speaks_for_its_models_only():
    seeds = compared("sweep/0", "sweep/2", "--system", "product")
    assert [row["wer"] for row in seeds["rows"]] == [55] and "nothing to test" in seeds["caption"]
    single = compared("sweep/0", "sweep/3")
    assert [(row["system"], row["wer"]) for row in single["rows"]][1] == ("generator", 10)
    assert "these two models only" in single["caption"]
    assert single["notes"] == ["sweep/3 differs from sweep/0 in hmm.n (1 to 2.5)."]
    lines = succeed("compare", "sweep/0", "sweep/1", "sweep/3").out.splitlines()
    assert ["these models only" in line for line in lines[4:]] == [False, False, True, True]


def test_the_products_hypotheses_are_not_said_to_have_their_runs_operator():
    product = json.dumps({"_target_": "fuzzyasr.fuzzy.Product"})
    other = json.dumps({"_target_": "fuzzyasr.fuzzy.Hamacher", "gamma": 2})
    write_run("idea", {"product": 10, "configured": 8}, {"g1": other, "g2": product})
    write_run("control", {"product": 10, "configured": 9}, {"g1": product, "g2": other})
    assert compared("idea/hyp.product.trn", "idea", "control")["notes"] == [
        "idea differs from idea/hyp.product.trn in g1 (Product to Hamacher).",
        "control differs from idea/hyp.product.trn in g2 (Product to Hamacher).",
    ]


def test_the_baseline_and_the_system_can_be_chosen():
    rows = compared("sweep", "--baseline", "hmm.n=2.5", "--system", "product")["rows"]
    assert [(row["difference"], row["verdict"]) for row in rows][1:] == [(40, "worse")]


def test_runs_that_differ_unasked_or_are_unfinished_are_named_and_not_averaged():
    write_job(1, "1", 1, **{"model.epochs": 20})
    write_job(4, "2.5", 1, said="B")
    Path("sweep/5/metrics.json").unlink()
    for job in "03":
        Path("sweep", job, "code.json").write_text(json.dumps({"mine.Net": job}))
        start = {"fuzzyasr": {"version": "1", "commit": "abc", "edited": job == "3"}}
        Path("sweep", job, "environment.json").write_text(json.dumps([start]))
    table = compared("sweep", "--system", "product")
    assert [[*row["runs"]] for row in table["rows"]] == [
        ["sweep/0", "sweep/2"],
        ["sweep/1"],
        ["sweep/3"],
        ["sweep/4"],
    ]
    notes = command("compare", "sweep", "--format", "csv").err
    assert "scored nothing: sweep/5" in notes and "but 20 in sweep/1" in notes
    assert "mine.Net is 0 in sweep/0 but 3 in sweep/3" in notes
    assert "fuzzyasr is abc in sweep/0 but abc with edits in sweep/3" in notes
    assert "sweep/4 and sweep/0, sweep/2, sweep/1 and 1 more were not scored on the same" in notes


def test_two_sweeps_of_the_same_config_stay_apart():
    for seed in range(3):
        write_run(f"after/{seed}", {"product": seed}, {"seed": seed}, {"seed": str(seed)})
        write_run(f"before/{seed}", {"product": 9 + seed}, {"seed": seed}, {"seed": str(seed)})
    rows = compared("before", "after")["rows"]
    assert [(row["setting"]["Run"], row["wer"]) for row in rows] == [("before", 50), ("after", 5)]


def test_groups_are_averaged_as_asked_and_their_differences_are_named():
    groups = "--group a sweep/0 sweep/1 --group b sweep/2 sweep/3 --system product"
    table = compared(*groups.split())
    assert [row["wer"] for row in table["rows"]] == [52.5, 35]
    assert "b differ in more than the seed: hmm.n is 1 in sweep/2 but 2.5" in table["notes"][0]


def test_a_checkpoint_scored_in_noise_joins_its_training_runs_row():
    for job in range(6):
        ckpt = Path(f"sweep/{job}/model.ckpt")
        settings = {"command": "eval", "ckpt": str(ckpt), "model": file_digest(ckpt)}
        settings |= {"noise": "a/rain.ogg", "snr_db": 10, "speaker_means": True, "g1": "null"}
        write_run(f"rain/{job}", {"product": 12 + job}, settings, {"ckpt": str(ckpt)}, snr_db=10)
    lines = succeed("compare", "sweep", "rain", "--system", "product").out.splitlines()
    assert [cell.strip() for line in lines[2:6:3] for cell in line.split("|")[1:-1]] == [
        *("hmm.n", "d test", "d test, rain.ogg at 10 dB"),
        *("2.5", "15.00 ± 5.00", "80.00 ± 5.00"),
    ]
    assert compared("sweep/0/hyp.product.trn", "rain/0")["rows"][1]["difference"] == 10

    table = compare_runs([Path("sweep"), Path("rain")], systems=["product"])
    for axes, cell in zip(forest_figure(table).axes, table.tested, strict=True):
        assert cell.test.interval in [list(line.get_xdata()) for line in axes.lines]


def test_real_runs_give_the_wers_of_their_own_metrics(run):
    options = f"ckpt={run}/model.ckpt", "system=product", "snr_db=[null,0]", "wandb.mode=disabled"
    succeed("eval", *options, "run_dir=noisy")
    table = compared("--group", "all", run, "noisy")
    expected = [metrics(run)["systems"][system]["wer"] for system in ("product", "generator")]
    expected.append([*metrics(Path("noisy"))["sets"].values()][1]["wer"])
    assert [row["wer"] for row in table["rows"]] == pytest.approx(expected) and not table["notes"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("package", [None, "booktabs"])
def test_latex_compiles_whatever_the_names(package):
    if package and subprocess.run(["kpsewhich", f"{package}.sty"], capture_output=True).returncode:
        pytest.skip(f"needs LaTeX's {package}")
    preamble = rf"\usepackage{{{package}}}" if package else ""
    groups = "--group", r"[é_&%$#{~^\<", "sweep/0", "sweep/1", "--group", "*b}", "sweep/3"
    table = succeed("compare", *groups, "--format", "latex").out
    page = rf"\documentclass{{article}}{preamble}\begin{{document}}{table}\end{{document}}"
    Path("paper.tex").write_text(page, "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep --system dombi", "they have product, generator"),
        ("sweep --baseline hmm.n=3", "the rows have hmm.n=1, product"),
        ("sweep --plot a.doc", "a.doc: a plot must be"),
        ("--group sweep", "give the group's name"),
        (".", "no folders of runs"),
    ],
)
def test_bad_arguments_get_one_line(arguments, message):
    assert message in command("compare", *arguments.split()).only_error()


def test_a_damaged_job_is_named_and_does_not_fail_another():
    Path("sweep/1/run.json").write_text("{")
    assert "sweep/1/run.json: is damaged" in command("compare", "sweep").only_error()
    add_to_sweep(Path("sweep/0"), {})
    assert "sweep/1/run.json: is damaged" in Path("sweep/table.md").read_text()
