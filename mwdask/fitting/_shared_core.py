"""Let the rough fits of several sizes to one array search on one compression of it."""

from collections.abc import Sequence

from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.fitting._offsets import offsets_need_fitting
from mwdask.fitting._plan import Plan
from mwdask.fitting._search import search_core
from mwdask.fitting._solver import Params
from mwdask.preprocessing._standardise import learn

# Sizes 1 to 8 share a compression, as do 9 to 16. So a fit does not depend on which other sizes are tried.
_SIZES_TO_A_CORE = 8


def with_shared_cores(plans: Sequence[Plan[Params]], operand: AnyOperand) -> list[Plan[Params]]:
    """The same plans, for this operand alone. They must differ only in their size."""
    cores: dict[tuple[int, ...], Compressed | None] = {}
    sharing = []
    for plan in plans:
        rough = plan.effort.rough
        if rough is None or offsets_need_fitting(plan.solver, plan.recipe, operand):
            sharing.append(plan)
            continue
        ranks = tuple(_shared_rank(rank) for rank in plan.solver.search_ranks)
        if ranks not in cores:
            standardised = learn(plan.recipe, operand).apply(operand)
            cores[ranks] = search_core(plan.as_searched(standardised).operand, ranks, plan.effort)
        sharing.append(plan._replace(effort=plan.effort._replace(rough=rough._replace(core=cores[ranks]))))
    return sharing


def _shared_rank(search_rank: int) -> int:
    size = search_rank - SPARE_RANK
    return search_rank + -size % _SIZES_TO_A_CORE
