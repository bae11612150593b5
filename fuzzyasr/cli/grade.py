"""`fuzzyasr grade`"""

from fuzzyasr.cli.launch import launch
from fuzzyasr.config.composed import Config


def main() -> None:
    launch("grade", run)


def run(config: Config) -> float:
    from fuzzyasr.config.scoring import grading_run  # late, since --help need not wait for torch

    return grading_run(Config.of(config)).run().objective


if __name__ == "__main__":
    main()
