"""-log of the summed probability of all paths through a graph of segments, with its gradient.

The gradient is the posterior of each segment and arc, found by one pass back over the forward
costs.
"""

from fuzzyasr.losses.path_sums.function import path_sums as path_sums
from fuzzyasr.losses.path_sums.problem import Graphs as Graphs
from fuzzyasr.losses.path_sums.problem import PathCosts as PathCosts
