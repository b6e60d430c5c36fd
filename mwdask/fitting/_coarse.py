"""A problem with its fine modes binned, and with few of many samples. A rough fit does most of its sweeps there."""

from typing import Generic, NamedTuple, cast

from mwdask.arrays._bins import Bins
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._few_samples import FewSamples
from mwdask.arrays._multilinear import Multilinear
from mwdask.fitting._iteration import Run
from mwdask.fitting._solver import Params, Solver

_MOST_FINE_SWEEPS = 15


class Coarse(NamedTuple, Generic[Params]):
    solver: Solver[Params]
    data: Compressed
    reductions: tuple[Bins | FewSamples, ...]

    @classmethod
    def of(cls, solver: Solver[Params], data: Compressed) -> "Coarse[Params] | None":
        """None if no mode can be shortened."""
        applied: list[Bins | FewSamples] = []
        for axis in range(len(data.shape)):
            if solver.free and data.bases[axis] is not None:  # it is searched in the core, where the mode is short
                continue
            reduction = Bins.along(axis, data) if axis else FewSamples.among(data)
            if reduction is None:
                continue
            shorter_solver = solver.for_rows(axis, reduction.rows)
            shorter_data = None if shorter_solver is None else reduction.of(data)
            if shorter_solver is not None and shorter_data is not None:
                solver = shorter_solver
                data = shorter_data
                applied.append(reduction)
        return cls(solver, data, tuple(applied)) if applied else None

    def continued(
        self, found: Run[Params], solver: Solver[Params], data: Compressed, tol: float, max_iter: int
    ) -> Run[Params]:
        """Go on from a solution of this problem, with the `solver` and the `data` that it was made from."""
        model = cast(Multilinear, found.model)
        for reduction in self.reductions:
            model = reduction.spread(model)
        n_sweeps = min(_MOST_FINE_SWEEPS, max_iter)
        fine = solver.descend(data, cast(Params, model), tol, n_sweeps)
        return fine._replace(converged=fine.converged or found.converged).after(found)
