"""Describes the machine. With --has-gpu, its exit code says whether torch finds a GPU."""

import sys

import torch

if __name__ == "__main__":
    if "--has-gpu" in sys.argv:
        raise SystemExit(not torch.cuda.is_available())
    from fuzzyasr.evaluation.kernels.check import machine

    print(machine(torch.device("cuda" if torch.cuda.is_available() else "cpu")))
