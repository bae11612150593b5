"""`fuzzyasr audit`"""

from fuzzyasr.cli.launch import launch
from fuzzyasr.config.composed import Config


def main() -> None:
    launch("audit", run)


def run(config: Config) -> float:
    from fuzzyasr.config.scoring import audit_run  # late, since --help need not wait for torch

    return audit_run(Config.of(config)).run().objective


if __name__ == "__main__":
    main()
