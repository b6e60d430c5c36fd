"""The terms of a GEMANOVA model: from what the user wrote to the axes of their factors, and to their names."""

from collections.abc import Sequence
from numbers import Number
from typing import cast

from mwdask._errors import InputError
from mwdask._settings import MOST_CANDIDATES, whole_number
from mwdask._types import Mode, Modes
from mwdask.arrays._layout import Layout

WrittenTerms = int | str | Sequence[Modes]  # the setting `terms`
Term = tuple[int, ...]  # the axes of its factors: none for the constant, one for a main effect, more for a product

CONSTANT: Term = ()


def parse_terms(written: WrittenTerms, layout: Layout) -> tuple[Term, ...]:
    """The checked terms, in the order given."""
    if isinstance(written, Number):
        all_factors = tuple(range(len(layout.dims)))
        return (all_factors,) * whole_number(written, "terms", most=MOST_CANDIDATES)

    terms: list[Term] = []
    for entry in list_terms(written):
        term = tuple(sorted(layout.axis(factor, "terms") for factor in _factors_named(entry, layout)))
        if len(set(term)) < len(term):
            raise InputError(f"the term {entry!r} names a factor twice: an effect may take any shape already")
        if term in terms and not is_product(term):
            raise InputError(f"the term {entry!r} occurs twice: only a product gains from being repeated")
        terms.append(term)
    return tuple(terms)


def is_product(term: Term) -> bool:
    """Whether it has several factors. The constant and the main effects are the additive terms."""
    return len(term) > 1


def list_terms(written: WrittenTerms) -> Sequence[Modes]:
    """Each term of a formula or a list, as it was written."""
    if isinstance(written, str):
        return _split(written, "+")
    if not isinstance(written, list | tuple) or not written:
        raise InputError(f"terms must be a formula such as '1 + a*b', a list of terms or a number, not {written!r:.60}")
    return list(written)


def first_terms(written: WrittenTerms, count: object) -> object:
    """The setting `terms` that has only the first `count` of these. Like any setting, it is checked by the fit."""
    if isinstance(written, Number):
        return count
    kept = list_terms(written)[: whole_number(count, "n_components")]
    if isinstance(written, str):
        return " + ".join(map(str, kept))
    return kept


def term_names(terms: Sequence[Term], layout: Layout) -> list[str]:
    """The names in ``effects_``. Those of a product that is repeated end in 1, 2 and so on."""
    plain = [_name_of(term, layout) for term in terms]
    names = []
    for position, name in enumerate(plain):
        if plain.count(name) == 1:
            names.append(name)
        else:
            repetition = plain[: position + 1].count(name)
            names.append(f"{name} {repetition}")
    return names


def factors_of(term: Term, layout: Layout) -> list[str]:
    """The dims of a term's factors, in the user's order."""
    return [dim for dim in layout.dims if layout.modes.index(dim) in term]


def _name_of(term: Term, layout: Layout) -> str:
    """Such as ``constant``, ``dose effect`` or ``dose*time``."""
    if term == CONSTANT:
        return "constant"
    dims = factors_of(term, layout)
    if is_product(term):
        return "*".join(dims)
    return f"{dims[0]} effect"


def _factors_named(entry: Modes, layout: Layout) -> Sequence[Mode]:
    """The dims or positions in one written term. The name of a dim is taken whole, whatever it holds."""
    if isinstance(entry, list | tuple):
        return entry
    if not isinstance(entry, str) or entry in layout.dims:
        return [cast(Mode, entry)]  # `Layout.axis` refuses anything else
    if entry == "1":
        return []
    return _split(entry, "*")


def _split(text: str, operator: str) -> list[str]:
    """The operands, without the spaces around them."""
    return [part.strip() for part in text.split(operator)]
