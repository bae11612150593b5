"""`fuzzyasr-tune`"""

from dataclasses import replace
from pathlib import Path

from fuzzyasr.cli.launch import Config, launch
from fuzzyasr.errors import require


def main() -> None:
    launch("tune", run)


def run(config: Config) -> float:
    """Returns the WER on dev, since a sweep must never choose on test."""
    # Imported here, so that --help and a misspelt option do not wait for torch.
    from fuzzyasr.cli.building import build_choice, cache_folder, convert, data_to_save
    from fuzzyasr.cli.restoring import restore
    from fuzzyasr.cli.runs import open_run, summarise
    from fuzzyasr.data.corpus import respell
    from fuzzyasr.features.cache import FeatureCache
    from fuzzyasr.features.recordings import Recordings
    from fuzzyasr.files import file_digest
    from fuzzyasr.training.operator_search import search_operators
    from fuzzyasr.training.outputs import assess

    choices = {slot: build_choice(config[slot], slot) for slot in ("g1", "g2")}
    for choice in choices.values():
        choice.require_start_in_range()
    trials, seed = (convert(int, config[key], key) for key in ("trials", "seed"))
    require(trials > 0, f"trials must be above 0, not {trials}")
    require(0 <= seed < 2**32, f"seed must be from 0 to 2^32 - 1, not {seed}")
    recognizer, corpus = restore(config, ("trials", "seed", "split"), operators=False)
    require(
        not recognizer.system.model.learnt_from_dev,
        "whole-word models are trained on dev too, so nothing can be tuned on it; "
        "sweep fuzzyasr-train with words.folds=5",
    )
    recognizer = replace(recognizer, data=data_to_save(config["data"]))
    cache = FeatureCache(cache_folder(config), recognizer.front_end)
    dev, scored = (
        Recordings(name, respell(corpus.split(name), recognizer.lexicon), cache)
        for name in ("dev", convert(str, config["split"], "split"))
    )

    digest = file_digest(convert(Path, config["ckpt"], "ckpt"))
    facts = {"model": digest, "speech": f"{dev.digest()} {scored.digest()}"}
    with open_run(config, "tune", f"tune-{corpus.name}", **facts) as (folder, tracker):
        tuned, figures = search_operators(recognizer, dev, choices, trials, seed, folder, tracker)
        tuned.save(folder / "model.ckpt")
        found = assess(tuned, tuned.systems, corpus, scored)
        found.figures = figures
        metrics = found.write(folder, tracker)
        tracker.checkpoint(folder / "model.ckpt")
        summarise(metrics, folder, tracker)
    return tuned.system.dev_wer or 0.0


if __name__ == "__main__":
    main()
