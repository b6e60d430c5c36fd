"""What a report is about: a fitted model, and any selection, search or monitor that holds it."""

from typing import NamedTuple

from mwdask.fitting._pipelines import AnyModel
from mwdask.monitoring._monitor import Monitor
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._selection import Selection
from mwdask.view._fitted import FittedFactors, FittedModel
from mwdask.view._open import view_of


class Subject(NamedTuple):
    model: FittedModel | None  # None if a selection supports no component
    selection: Selection | None = None
    search: GridSearch | None = None
    monitor: Monitor | None = None

    @classmethod
    def of(cls, result: AnyModel) -> "Subject":
        if isinstance(result, Selection) and result.model is None:
            return cls(None, selection=result)
        model = view_of(result, "a report")
        if isinstance(result, Selection):
            return cls(model, selection=result)
        if isinstance(result, GridSearch) and result.best_params_:  # an empty grid made no choice
            return cls(model, search=result)
        return cls(model, monitor=result if isinstance(result, Monitor) else None)

    @property
    def factor_model(self) -> FittedFactors | None:
        """The model, if it has scores and loadings."""
        return self.model if isinstance(self.model, FittedFactors) else None
