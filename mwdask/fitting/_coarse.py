"""A problem with its finely sampled modes binned. A rough fit does most of its sweeps there."""

from typing import Generic, NamedTuple, cast

from mwdask.arrays._bins import Bins
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.fitting._iteration import Run
from mwdask.fitting._solver import Params, Solver

_FEWEST_FINE_SWEEPS = 15


class Coarse(NamedTuple, Generic[Params]):
    solver: Solver[Params]
    data: Compressed
    bins: tuple[Bins, ...]

    @classmethod
    def of(cls, solver: Solver[Params], data: Compressed) -> "Coarse[Params] | None":
        """None if no mode can be binned. Samples never are."""
        applied = []
        for axis in range(1, len(data.shape)):
            bins = Bins.along(axis, data)
            if bins is None or (solver.free and data.bases[axis] is not None):
                continue
            binned_solver = solver.for_bins(bins)
            binned_data = None if binned_solver is None else bins.of(data)
            if binned_solver is not None and binned_data is not None:
                solver = binned_solver
                data = binned_data
                applied.append(bins)
        return cls(solver, data, tuple(applied)) if applied else None

    def continued(
        self, found: Run[Params], solver: Solver[Params], data: Compressed, tol: float, max_iter: int
    ) -> Run[Params]:
        """Go on from a solution of this problem, with the `solver` and the `data` that it was made from."""
        model = cast(Multilinear, found.model)
        for bins in self.bins:
            model = bins.spread(model)
        n_sweeps = min(_FEWEST_FINE_SWEEPS, max_iter)
        fine = solver.descend(data, cast(Params, model), tol, n_sweeps)
        return fine._replace(converged=fine.converged or found.converged).after(found)
