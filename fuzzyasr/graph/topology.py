"""How a path passes through the states of a unit: an HMM's, CTC's or a chain model's."""

from typing import NamedTuple


class Topology(NamedTuple):
    """A path enters a unit at its first state, and then stays or goes on to the next one.

    Attributes:
        states: The number of states in a unit.
        first_loops: If false, the first state lasts for just one frame.
        last_is_optional: Whether a path may leave before the last state.
        has_blank: Whether the last state is a blank that all units share. It must come between two
            equal labels. After a word it is a pause, so a word ends on its last label.
        has_likelihoods: Whether the outputs are likelihoods, as lattice-free MMI trains them. They
            have no priors to divide by, and their costs have another scale than posteriors'.

    >>> Topology(3).least_frames, CTC_TOPOLOGY.word_exits, CHAIN_TOPOLOGY.word_exits
    (3, (0,), (1, 0))
    """

    states: int
    first_loops: bool = True
    last_is_optional: bool = False
    has_blank: bool = False
    has_likelihoods: bool = False

    @property
    def divides_phones(self) -> bool:
        """Whether each state is a part of a phone, and none just marks its start."""
        return self.first_loops

    @property
    def least_frames(self) -> int:
        return self.states - self.last_is_optional

    @property
    def exits(self) -> tuple[int, ...]:
        """The states from which a path may enter the next unit."""
        last = self.states - 1
        return (last, last - 1) if self.last_is_optional else (last,)

    @property
    def word_exits(self) -> tuple[int, ...]:
        """The states in which a word may end."""
        return self.exits[1:] if self.has_blank else self.exits

    @property
    def shortest_pause(self) -> int:
        """In frames; 0 if one pause cannot follow another."""
        return 0 if self.has_blank else self.least_frames


CTC_TOPOLOGY = Topology(2, last_is_optional=True, has_blank=True)
CHAIN_TOPOLOGY = Topology(2, first_loops=False, last_is_optional=True, has_likelihoods=True)
