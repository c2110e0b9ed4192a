"""One fit as its plots see it: its units' bounds, and its law at one point of the covariates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from frechet_jax.data.covariates import covariate_point
from frechet_jax.data.observations import observe
from frechet_jax.fitting.result import Fit
from frechet_jax.inference.intervals import default_kind, interval
from frechet_jax.inference.targets import Target
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.numerics.streams import Seed
from frechet_jax.report.figures import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_observe = jax.jit(observe)


class View:
    def __init__(
        self, fitted: Fitted, level: float, kind: str | None, at: Numbers | None, names: Sequence[str]
    ) -> None:
        self.fitted, self.level, slopes = fitted, level, fitted.model.slopes
        self._gather(jax.device_get(_observe(fitted.sample)))
        self.kind = kind or default_kind(fitted.recipe, fitted.sample.scheme, int(self.counts.sum()))
        names = [names] if isinstance(names, str) else names
        self.names = list(map(str, names)) or [f"covariate {j}" for j in range(slopes)]
        if len(self.names) != slopes:
            raise ValueError(
                f"names must have one for each of the fit's {slopes} covariate(s), not {names!r}"
            )
        self.law, self.at, self.place = fitted.law, None, ""
        if slopes or at is not None:
            point = self.z @ self.counts / self.counts.sum() if at is None else at
            self.at = np.array(covariate_point(point, slopes, (), np.dtype(fitted.dtype)), float)
            if self.at.ndim > 1:
                raise ValueError("at must be one point: a value for each covariate")
            self.law = self.law_at(self.at)
            self.place = ", ".join(f"{n} = {z:.5g}" for n, z in zip(self.names, self.at, strict=True))
            self.place = (
                self.place
                if len(self.place) <= 28
                else "the covariates' mean"
                if at is None
                else "the given covariates"
            )
        self.loc = float(getattr(self.law, "loc", -np.inf))

    def _gather(self, observations: Any) -> None:
        x, bounds = observations.values, observations.censored
        parts: list = [(x, x, np.ones_like(x) if observations.weights is None else observations.weights)]
        if bounds is not None:
            upper = np.inf if bounds.upper is None else bounds.upper
            parts.append(np.broadcast_arrays(bounds.lower, upper, bounds.weights))
        columns = [np.concatenate(column).astype(float) for column in zip(*parts, strict=True)]
        kept = columns[2] > 0
        self.lower, self.upper, self.counts = (column[kept] for column in columns)

        def by_unit(own: np.ndarray) -> np.ndarray:
            return np.tile(own, len(parts))[..., kept].astype(float)

        self.entry = None if observations.entry is None else by_unit(observations.entry)
        self.z = (
            np.zeros((0, kept.sum())) if observations.covariates is None else by_unit(observations.covariates)
        )

    def law_at(self, z: np.ndarray) -> Any:
        return self.fitted.law.at(list(z.astype(self.fitted.dtype)))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.law.cdf(np.asarray(x, self.fitted.dtype)), float)

    def moved(self, x: np.ndarray, but: int | None = None) -> np.ndarray:
        """Each unit's x as it would be at the point, in every covariate `but` one."""
        if self.at is None:
            return x
        coef = np.where(np.arange(len(self.at)) == but, 0, np.asarray(self.fitted.law.coef, float))
        offsets, origin = coef @ (self.at[:, None] - self.z), 0.0 if self.loc == -np.inf else self.loc
        return origin + (x - origin) * np.exp(offsets) if self.fitted.law.multiplies else x + offsets

    def band(self, axes: "Axes", x: np.ndarray, target: Target, at: np.ndarray | None) -> None:
        """One too wide to show runs off the panel, and so does not seem to end."""
        if not self.fitted.model.names:
            return
        options: dict[str, Any] = {"level": self.level, "kind": self.kind, "key": Seed(0), "at": at}
        ends, scale = interval(Fit(self.fitted), target, **options), axes.yaxis.get_transform()
        low, high = scale.transform(np.array(axes.get_ylim()))
        floor, ceiling = scale.inverted().transform(np.array([low - (high - low) / 2, high + (high - low)]))
        band, label = np.clip(np.asarray(ends, float), floor, ceiling), f"{100 * self.level:g}% {self.kind}"
        axes.fill_between(x, *band, color=COLOURS[1], alpha=0.15, linewidth=0, label=label)
        axes.set_ylim(*np.clip(axes.get_ylim(), floor, ceiling))
