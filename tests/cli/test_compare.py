import pytest
from helpers import command


@pytest.fixture
def runs(tmp_path):
    def write(name, wrong, count=12):
        (tmp_path / name).mkdir()
        for file, bad in (("ref.trn", ()), ("hyp.trn", wrong)):
            lines = [f"A {'X' if n in bad else 'B'} (s{n % 3}-u{n})\n" for n in range(count)]
            (tmp_path / name / file).write_text("".join(lines))
        return tmp_path / name

    return write


def cells(done):
    return [[cell.strip() for cell in line.split("|")[2:-1]] for line in done.out.splitlines()[4:]]


def test_three_runs_worked_out_on_paper(runs):
    folders = runs("base", range(8)), runs("good", []), runs("same", range(1, 9))
    base, good, same = cells(command("compare", *folders))
    assert base[0].startswith("33.33 (") and good[1].startswith("-33.33 (")
    assert good[2:] == ["0.0156", "better"]  # 2 / 2^8, doubled for two tests
    assert same[2:] == ["1", "no measurable difference"]
    assert cells(command("compare", *folders[:2], "--by", "speaker"))[1][2] == "0.25"


def test_runs_on_other_speech_are_refused(runs, tmp_path):
    first = runs("a", [])
    assert "differ in s2-u11" in command("compare", first, runs("b", [], 11)).only_error()
    assert "no such file" in command("compare", first, tmp_path / "none").only_error()
    assert "at least two" in command("compare", first).only_error()
