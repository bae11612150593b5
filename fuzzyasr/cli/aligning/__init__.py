"""The parts of `fuzzyasr align`: finding recordings, sharing the work, and the outputs."""
