"""Centring across modes and scaling within modes (Bro 1998, section 5.2).

Every combination has the form ``Z = X / (product of scales) - (sum of offsets)``, in which an
offset is constant along the mode that it centres.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, warn
from mwdask._types import Standardise
from mwdask.arrays._algebra import Array, Rows, cut, replaced
from mwdask.arrays._chunked import AnyOperand, SameOperand
from mwdask.arrays._layout import Layout

CONSTANT_SPREAD = 1e-13  # a spread below this share of the level is rounding error
_MAX_ROUNDS = 200  # of centrings and scalings that disturb each other
_SETTLED = 1e-12  # the relative change of a round at which they all hold


class Recipe(NamedTuple):
    """What to do: the axes to centre across, and for each scaling the axes that its scales vary along."""

    center: tuple[int, ...] = ()
    scale: tuple[tuple[int, ...], ...] = ()

    @property
    def by_sample(self) -> bool:
        """Whether some offset or scale belongs to each sample."""
        return any(axis != 0 for axis in self.center) or any(0 in axes for axes in self.scale)

    @classmethod
    def parse(cls, center: Standardise, scale: Standardise, layout: Layout) -> "Recipe":
        """From the `center` and `scale` of an estimator."""
        return cls(_centred_axes(center, layout), _scaled_axes(scale, layout))


def _centred_axes(center: Standardise, layout: Layout) -> tuple[int, ...]:
    if isinstance(center, bool | np.bool_ | None):
        return (0,) if center else ()
    return layout.axes(center, "center")


def _scaled_axes(scale: Standardise, layout: Layout) -> tuple[tuple[int, ...], ...]:
    if isinstance(scale, bool | np.bool_ | None):
        variable_axes = tuple(range(1, len(layout.dims)))
        return (variable_axes,) if scale else ()
    return tuple((axis,) for axis in layout.axes(scale, "scale"))


class Standardisation(NamedTuple):
    """What was learnt: an array that broadcasts to the data for each step of `recipe`."""

    recipe: Recipe = Recipe()
    offsets: tuple[Array, ...] = ()
    scales: tuple[Array, ...] = ()
    n_constant: int = 0  # slices or columns that had no spread to scale by

    def apply(self, operand: SameOperand) -> SameOperand:
        return operand.standardised(self.scales, self.offsets)

    def forward(self, values: Array) -> Array:
        """`apply`, for a plain array."""
        for scale in self.scales:
            values = values / scale
        for offset in self.offsets:
            values = values - offset
        return values

    def undo(self, values: Array | float) -> Array:
        for offset in self.offsets:
            values = values + offset
        for scale in self.scales:
            values = values * scale
        return cast(Array, values)

    def offset(self, axis: int) -> Array:
        """The offset across a centred mode."""
        return self.offsets[self.recipe.center.index(axis)]

    def with_offset(self, axis: int, offset: Array) -> "Standardisation":
        return self._replace(offsets=replaced(self.offsets, self.recipe.center.index(axis), offset))

    def part(self, window: Sequence[Rows]) -> "Standardisation":
        """The offsets and scales of a part of the array."""
        return self.each(lambda array: cut(array, window))

    def at(self, cells: Array, shape: tuple[int, ...]) -> "Standardisation":
        """The offsets and scales at some flat indices."""
        if not self.offsets and not self.scales:
            return self
        return self.each(lambda array: np.broadcast_to(array, shape).flat[cells])

    def each(self, function: Callable[[Array], Array]) -> "Standardisation":
        """With `function` applied to every offset and scale."""
        return self._replace(offsets=tuple(map(function, self.offsets)), scales=tuple(map(function, self.scales)))

    def for_new_samples(self, operand: AnyOperand) -> "Standardisation":
        """Keep what describes the variables, and learn anew what belongs to each sample."""
        own_centrings = [step for step, axis in enumerate(self.recipe.center) if axis != 0]
        own_scalings = [step for step, axes in enumerate(self.recipe.scale) if 0 in axes]
        if not own_centrings and not own_scalings:
            return self
        return _Alternation(operand, self, own_centrings, own_scalings).run()

    def warn_if_constant(self) -> None:
        warn_of_constant(self.n_constant)

    def arrays(self) -> dict[str, Array]:
        """The offsets and scales, by the names that they have in a store."""
        offsets = {f"offset_{step}": array for step, array in enumerate(self.offsets)}
        scales = {f"scale_{step}": array for step, array in enumerate(self.scales)}
        return offsets | scales

    @classmethod
    def from_arrays(cls, recipe: Recipe, arrays: Mapping[str, Array]) -> "Standardisation":
        offsets = tuple(arrays[f"offset_{step}"] for step in range(len(recipe.center)))
        scales = tuple(arrays[f"scale_{step}"] for step in range(len(recipe.scale)))
        return cls(recipe, offsets, scales)

    def export(self, layout: Layout, prefix: str = "") -> dict[str, xr.Variable]:
        """Labelled variables for a store."""
        return {prefix + name: xr.Variable(layout.modes, array).squeeze() for name, array in self.arrays().items()}

    @classmethod
    def restore(cls, recipe: Recipe, data: xr.Dataset, layout: Layout, prefix: str = "") -> "Standardisation":
        arrays = {}
        for name in map(str, data):
            if name.startswith((f"{prefix}offset_", f"{prefix}scale_")):
                arrays[name.removeprefix(prefix)] = data[name].variable.set_dims(layout.modes).values
        return cls.from_arrays(recipe, arrays)


def warn_of_constant(n_constant: int) -> None:
    if n_constant:
        warn(DataWarning(f"{n_constant} of the variables to scale are constant, and so carry no information"))


def learn(recipe: Recipe, operand: AnyOperand) -> Standardisation:
    """Find offsets and scales that give the observed cells zero means and unit mean squares."""
    nothing_known = Standardisation(recipe)
    if not recipe.center and not recipe.scale:
        return nothing_known
    return _Alternation(operand, nothing_known, range(len(recipe.center)), range(len(recipe.scale))).run()


def means(operand: AnyOperand, axis: int) -> Array:
    """The weighted means across a mode; 0 where a whole fibre is missing."""
    if operand.in_memory:
        return operand.means(axis)
    _, weight, total, _ = operand.moments((axis,))
    return total / np.where(weight > 0, weight, 1.0)


class _Alternation:
    """Centre and scale in turn. Several scalings disturb each other, and need repeating (ten Berge 1989).

    `centrings` and `scalings` number the steps of the recipe that are to be learnt. The others stay as in `known`.
    """

    def __init__(
        self, operand: AnyOperand, known: Standardisation, centrings: Sequence[int], scalings: Sequence[int]
    ) -> None:
        self.operand = operand
        self.recipe = known.recipe
        self.centrings = centrings
        self.scalings = scalings
        self.n_constant = 0

        shape = (1,) * len(operand.shape)
        self.offsets = [
            np.zeros(shape) if step in centrings else known.offsets[step] for step in range(len(self.recipe.center))
        ]
        self.scales = [
            np.ones(shape) if step in scalings else known.scales[step] for step in range(len(self.recipe.scale))
        ]

    def run(self) -> Standardisation:
        if self._steps_are_independent():
            self._one_round()
        else:
            self._repeat_until_settled()
        return Standardisation(self.recipe, tuple(self.offsets), tuple(self.scales), self.n_constant)

    def _steps_are_independent(self) -> bool:
        if len(self.scalings) > 1:
            return False
        if any(axis in self.recipe.scale[step] for step in self.scalings for axis in self.recipe.center):
            return False
        return len(self.centrings) <= 1 or self.operand.uniform

    def _one_round(self) -> None:
        for step in self.centrings:
            # The first offset is still zero at its own step, and subtracting it would copy the data.
            offsets = self.offsets[1:] if step == 0 else self.offsets
            self._centre(step, self.operand.standardised(self.scales, offsets))
        for step in self.scalings:
            self._scale(step)

    def _repeat_until_settled(self) -> None:
        for _ in range(_MAX_ROUNDS):
            change = 0.0
            self.n_constant = 0
            for step in self.centrings:
                current = self._current()
                shift = self._centre(step, current)
                if current.ssq:
                    root_mean_square = np.sqrt(current.ssq / current.n_observed)
                    change = max(change, float(np.abs(shift).max() / root_mean_square))
            for step in self.scalings:
                spread = self._scale(step)
                change = max(change, float(np.abs(spread - 1).max()))
            if change < _SETTLED:
                return

        # Not every combination converges. The centring at least must hold.
        for step in self.centrings:
            self._centre(step, self._current())

    def _current(self) -> AnyOperand:
        return self.operand.standardised(self.scales, self.offsets)

    def _centre(self, step: int, current: AnyOperand) -> Array:
        """Add the means that remain to an offset, and return them."""
        shift = means(current, self.recipe.center[step])
        self.offsets[step] = self.offsets[step] + shift
        return shift

    def _scale(self, step: int) -> Array:
        """Multiply a scale by the spread that remains, and return that."""
        across = tuple(axis for axis in range(len(self.operand.shape)) if axis not in self.recipe.scale[step])
        centred_columns = across == (0,) and 0 in self.recipe.center
        spread, n_constant = spread_of(self.operand, self.scales, self.offsets, across, centred=centred_columns)
        self.scales[step] = self.scales[step] * spread
        self.n_constant += n_constant
        for centring in self.centrings:
            if self.recipe.center[centring] in across:
                self.offsets[centring] = self.offsets[centring] / spread
        return spread


def spread_of(
    operand: AnyOperand, scales: Sequence[Array], offsets: Sequence[Array], across: tuple[int, ...], *, centred: bool
) -> tuple[Array, int]:
    """The root mean square across some modes, and how many were zero.

    A column centred across samples gets its standard deviation, with n - 1. What is constant is
    divided by its level, so that its rounding error stays small in any unit.
    """
    count, weight, _, squares = operand.standardised(scales, offsets).moments(across)
    mean_square = squares / np.where(weight > 0, weight, 1.0)
    if centred:
        mean_square = mean_square * (count / np.maximum(count - 1, 1))
    spread = np.sqrt(mean_square)

    level = np.sqrt(sum(np.mean(offset**2, axis=across, keepdims=True) for offset in offsets))
    constant = spread <= CONSTANT_SPREAD * level
    divisor_if_constant = np.where(level > 0, level, 1.0)
    n_constant = int((constant & (count > 0)).sum())
    return np.where(constant, divisor_if_constant, spread), n_constant
