import json

from fuzzyasr.evaluation.sweep import add_to_sweep


def table_of(folder, *jobs):
    for number, (n, size) in enumerate(jobs):
        (job := folder / str(number)).mkdir()
        scores = {"wer": number, "wer_interval": [0, 9], "system": "product"}
        (job / "metrics.json").write_text(json.dumps({**scores, "data": "d", "split": "dev"}))
        add_to_sweep(job, {"n": n, "size": size})
    head, _, *rows = (folder / "table.md").read_text().splitlines()[2:]
    return [[cell.strip()[:4] for cell in row.split("|")[1:-1]] for row in (head, *rows)]


def test_a_grid_keeps_its_shape_when_a_job_is_missing(tmp_path):
    assert table_of(tmp_path, ("1", "8"), ("1", "16"), ("2", "8")) == [
        ["size", "n=1", "n=2"],
        ["8", "0.00", "2.00"],
        ["16", "1.00", ""],
    ]


def test_a_search_gets_a_row_for_each_job(tmp_path):
    assert table_of(tmp_path, ("1.3", "8"), ("2.9", "16"), ("1.7", "8")) == [
        ["n", "size", "WER"],
        ["1.3", "8", "0.00"],
        ["2.9", "16", "1.00"],
        ["1.7", "8", "2.00"],
    ]
