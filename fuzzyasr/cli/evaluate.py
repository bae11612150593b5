"""`fuzzyasr-eval`"""

from pathlib import Path

from fuzzyasr.cli.launch import Config, launch


def main() -> None:
    launch("eval", run)


def run(config: Config) -> float:
    # Imported here, so that --help and a misspelt option do not wait for torch.
    from fuzzyasr.cli.building import cache_folder, convert
    from fuzzyasr.cli.restoring import restore
    from fuzzyasr.cli.runs import open_run, summarise
    from fuzzyasr.data.corpus import respell
    from fuzzyasr.features.cache import FeatureCache
    from fuzzyasr.features.recordings import Recordings
    from fuzzyasr.files import file_digest
    from fuzzyasr.training.outputs import assess

    recognizer, corpus = restore(config, ("split", "speaker_means"))
    name = convert(str, config["split"], "split")
    by_speaker = convert(bool, config["speaker_means"], "speaker_means")
    utterances = respell(corpus.split(name), recognizer.lexicon)
    split = Recordings(name, utterances, FeatureCache(cache_folder(config), recognizer.front_end))

    digest = file_digest(convert(Path, config["ckpt"], "ckpt"))
    with open_run(config, "eval", f"eval-{corpus.name}-{name}", model=digest) as (folder, tracker):
        metrics = assess(recognizer, [], corpus, split, folder, tracker, by_speaker)
        summarise(metrics, folder, tracker)
    return metrics["wer"]


if __name__ == "__main__":
    main()
