"""An operator as plain values. Its class's name is in released files, so it never changes."""

from fuzzyasr import fuzzy
from fuzzyasr.fuzzy import Operator
from fuzzyasr.search.operators.tabulated import Tabulated
from fuzzyasr.utils.errors import built_in
from fuzzyasr.utils.specs import Record

OPERATORS = {
    kind.__name__: kind
    for kind in (Tabulated, *(getattr(fuzzy, name) for name in fuzzy.__all__))
    if isinstance(kind, type) and issubclass(kind, Operator)
}


def pack_operator(operator: Operator) -> Record:
    """A user's operator becomes a table of its generator, which needs no code to load."""
    if type(operator) not in OPERATORS.values():
        operator = Tabulated.of(operator)
    return {"kind": type(operator).__name__, "settings": operator.settings()}


def unpack_operator(record: Record) -> Operator:
    return built_in(OPERATORS, record["kind"])(**record["settings"])
