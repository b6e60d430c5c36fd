"""What a model declares about itself. No other code guesses it from attributes or names."""

from dataclasses import dataclass
from enum import Enum, auto


class Components(Enum):
    """What the components of a model are, and so what two fits of it may differ in."""

    UNIQUE = auto()
    """All modes share one set, which the data fix up to order, sign and scale. PARAFAC is the example."""

    LINKED = auto()
    """The modes have sets of their own, which a restricted core links and keeps from rotating. PARATUCK2."""

    ROTATABLE = auto()
    """The modes have sets of their own, and the core makes up for a rotation of any of them. Tucker."""

    LATENT = auto()
    """Directions among the variables, in order of the variance or covariance that they explain. PCA and PLS."""

    NONE = auto()
    """The model has no scores and loadings to show."""


class Sizing(Enum):
    """How the size of a model is counted."""

    COUNT = auto()
    """One number of components."""

    RANK_BY_MODE = auto()
    """A rank for each mode. The sizes are too many to list, so a study follows a path through them."""

    OWN = auto()
    """In a way of its own, so the model lists its sizes in `_candidate_sizes`."""


class Predicts(Enum):
    """What a model says about a new sample, besides its scores."""

    NOTHING = auto()
    NUMBERS = auto()
    MEMBERSHIP = auto()  # of one class, as in SIMCA
    CLASSES = auto()  # one of several


@dataclass(frozen=True)
class Traits:
    """What kind of model an estimator is.

    Attributes
    ----------
    components : Components
    sizing : Sizing
    predicts : Predicts
    nested : bool
        One fit also gives the responses that every smaller model predicts.
    outer_products : bool
        Each component is the outer product of one profile in every mode. On fluorescence data those are spectra.
    free_loadings : bool
        The parameters are least-squares loadings of each mode, and at most a core. A fit can then start from the
        loadings of another, and loadings that were fitted to different parts of an array can be combined.
    fits_in_blocks : bool
        A few passes over blocks of an array fit it as well as sweeps over the whole, so a large one is not copied.
    """

    components: Components
    sizing: Sizing = Sizing.COUNT
    predicts: Predicts = Predicts.NOTHING
    nested: bool = False
    outer_products: bool = False
    free_loadings: bool = False
    fits_in_blocks: bool = False

    @property
    def has_core_consistency(self) -> bool:
        """Whether the model prescribes a core, with which the least-squares core of its loadings can be compared."""
        return self.components in (Components.UNIQUE, Components.LINKED)
