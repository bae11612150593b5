"""Phonetic knowledge for a trained recogniser: evidence for the search, and rules for rejection."""

from fuzzyasr.knowledge.plosives import PlosiveDetector
from fuzzyasr.knowledge.segments import Segment
from fuzzyasr.knowledge.source import Example, Source

__all__ = ["Example", "PlosiveDetector", "Segment", "Source"]
