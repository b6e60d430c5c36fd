"""PARAFAC: ``x[i, j, k] = sum over r of a[i, r] b[j, r] c[k, r]``, for any number of modes.

Harshman (1970), Carroll and Chang (1970); Bro, *Multi-way analysis in the food industry* (1998),
sections 3.3, 4.3 and 4.8.
"""

import numpy as np

from mwdask._errors import DegeneracyWarning, listing, warn
from mwdask._settings import MOST_COMPONENTS, whole_number
from mwdask.arrays._checked import Checked
from mwdask.constraints._rules import build_rules
from mwdask.decomposition._multilinear import MultilinearDecomposition
from mwdask.decomposition.parafac._solver import ParafacSolver
from mwdask.fitting._degeneracy import NOTHING_EXPLAINED, degenerate_pair
from mwdask.fitting._traits import Components, Traits

_VANISHED = 1e-7  # of the size of the largest component


class PARAFAC(MultilinearDecomposition):
    """Parallel factor analysis of an array of any order.

    The array is described as a sum of components, each the outer product of one loading vector for every mode::

        x[i, j, k] = sum over r of a[i, r] b[j, r] c[k, r] + e[i, j, k]

    The fit minimises the weighted sum of squares of ``e`` over the observed cells. With three or more modes the
    solution is unique under mild conditions, so the loadings can be read as spectra and the scores as concentrations.

    Parameters
    ----------
    n_components : int, default 2
        The number of components. `select_components` helps to choose it.
    constraints : str, constraint, list of them, or dict of those by dim, optional
        What the loadings must obey, such as ``"nonneg"`` for all modes, or ``{"emission": "nonneg"}`` for one.
        `mwdask.constraints` has the objects.
    center : bool, dim or dims, default False
        The modes to centre across. True is the samples. With missing values the offsets are fitted together with
        the model.
    scale : bool, dim or dims, default False
        The modes to scale within, to unit mean square. True scales every column of the unfolding.
    robust : {"huber", "bisquare", "samples"}, optional
        Give less weight to the cells with large residuals, or with "samples" none to outlying samples. It needs the
        array in memory.
    optimal_scaling : {"ordinal", "nominal"} or OptimalScaling, optional
        Treat the values as categories, and fit a number to each. It needs the array in memory, and does not combine
        with `robust`.
    sample_dim : dim or position, optional
        The mode of the samples. By default it is the first.
    n_starts : int, optional
        The number of starts, of which the best is kept. By default 10, or 1 if `init` holds loadings.
    init : str, fitted model, or loadings as a list or a dict by dim, default "svd"
        The first start. The others are random.

        - ``"svd"``: the leading singular vectors of each mode of variables.
        - ``"random"``: random loadings.
        - ``"dtd"``: a direct trilinear decomposition.
        - ``"orthogonal"``: random loadings under an orthogonality that fades, which helps to escape swamps.
          Every start then begins in this way.
        - Loadings for some or all modes. Those that are lacking are first fitted to those that are given.
    tol : float, default 1e-10
        Stop when three sweeps lower the loss by less than this share of it.
    max_iter : int, default 5000
        The most sweeps over the data. Below 100, an array in memory is fitted by alternating least squares alone,
        with no compression and no Gauss-Newton steps.
    random_state : int, Generator, RandomState or None, default 0
        The seed of the starts and of the compression. The result does not depend on threads or workers.

    Attributes
    ----------
    factors_ : mapping of DataArray (dim, component)
        The scores and the loadings, by dim name or by position.
    loss_ : float
        The weighted sum of squared residuals over the observed cells, after centring and scaling.
    explained_ : float
        The share of the sum of squares that the model fits, from 0 to 1. With `center`, that sum is about the means
        of the observed cells.
    n_iter_ : int
        The iterations of the best start on the data, without those on their compression.
    converged_ : bool
        Whether the fit reached `tol` within `max_iter`.
    starts_ : DataFrame
        A row for each start: its ``init``, ``loss``, ``n_iter``, ``converged``, and whether it ``agrees`` with
        the best.
    core_ : DataArray
        The core of the model as a Tucker model: ones on the superdiagonal.
    weights_ : DataArray
        With `robust`: the final weight of each cell.
    quantified_ : DataArray
        With `optimal_scaling`: the numbers that replaced the data.
    n_features_in_ : int
        The number of cells in one sample.

    Warns
    -----
    DegeneracyWarning
        If two components cancel each other, or if one has vanished under the constraints.
    ConvergenceWarning
        If the fit stops at `max_iter`.

    See Also
    --------
    Tucker : Each mode has components of its own.
    PARAFAC2 : The profiles of one mode may differ between the samples.
    DTD : The same model from an eigenproblem.

    Notes
    -----
    Components are numbered from 1, the largest first. The sample mode carries the size, and all other loadings have
    length one and a positive sum of cubes. Where a constraint pins a scale or a sign, the first free mode takes it,
    and components with different constraints keep their places.

    Examples
    --------
    Resolve mixtures of three fluorophores, with a tenth of the cells missing:

    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(n_components=3, missing=0.1).X
    >>> model = mw.PARAFAC(3, constraints="nonneg").fit(X)
    >>> round(model.explained_, 3)
    1.0
    >>> spectra = model.factors_["emission"]
    >>> spectra.dims
    ('emission', 'component')
    >>> sorted(spectra.idxmax("emission").values.tolist())  # the peaks, in nm
    [356.0, 396.0, 440.0]

    The scores of any samples, and the model's value for every cell:

    >>> model.transform(X[:2]).shape
    (2, 3)
    >>> bool(model.reconstruct().notnull().all())
    True
    """

    _traits = Traits(Components.UNIQUE, outer_products=True, free_loadings=True, fits_in_blocks=True)
    _start_kinds = ("svd", "random", "dtd", "orthogonal")
    n_components: int

    def _solver(self, data: Checked) -> ParafacSolver:
        rank = whole_number(self.n_components, "n_components", most=MOST_COMPONENTS)
        rules = build_rules(self.constraints, data.layout, [rank] * len(data.layout.dims), data.kept)
        return ParafacSolver(rank, tuple(mode for mode in rules if mode is not None))  # every mode has rules

    def _review(self) -> None:
        self._warn_if_degenerate()
        if self.constraints is not None:
            self._warn_if_vanished()

    def _warn_if_degenerate(self) -> None:
        pair = degenerate_pair(self._fit.model.congruence())
        if pair is not None:
            message = (
                f"the model is degenerate: components {pair.first + 1} and {pair.second + 1} cancel each other "
                f"(congruence {pair.congruence:.3f}). Fit fewer components, add a constraint such as 'nonneg', "
                "or use Tucker"
            )
            warn(DegeneracyWarning(message))

    def _warn_if_vanished(self) -> None:
        lengths = [np.sqrt(np.nansum(F * F, axis=0)) for F in self._fit.model.matrices]
        sizes = np.prod(lengths, axis=0)
        if self.explained_ > NOTHING_EXPLAINED:
            vanished = np.flatnonzero(sizes <= _VANISHED * sizes.max())
        else:
            vanished = np.arange(len(sizes))
        if vanished.size:
            numbers = listing(vanished + 1)
            warn(DegeneracyWarning(f"components {numbers} have vanished: fewer components fit under these constraints"))
