"""Speed and memory beside peers. `scripts/benchmark NAME` runs the module of that name."""
