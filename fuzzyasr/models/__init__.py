"""Acoustic models, as plain `nn.Module`s, and counter-examples for one-class learning."""

from fuzzyasr.models.counter_examples import CounterExamples

__all__ = ["CounterExamples"]
