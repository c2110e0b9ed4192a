"""Whether profile limits are right.

A limit is too narrow if brute force, with the target held there, finds a regular law above the cut. It is too
wide if no law so far out is known to lie in the region: neither the one that was given as its evidence,
by the judge's own arithmetic, nor any that brute force finds.
"""

from typing import NamedTuple

import numpy as np
from hard import brute_force as brute
from hard.laws import LAWS, POSITIVE, UNIT, Law
from hard.samples import Samples, from_axis, to_axis
from scipy import special

OFF_THE_CUT = 0.05  # in log-likelihood
FAR = 6.0  # on a target's axis: a point of the region so far out earns an infinite limit
REACH = 40.0  # on the axis of a log. Brute force cannot follow a limit further, and takes it as infinite


class Target(NamedTuple):
    """Its axis has no ends: a coordinate, the arcsinh of a quantile's place, or the log odds of failing."""

    law: Law
    data: Samples
    name: str | None = None  # of a parameter
    share: float | None = None  # below a quantile
    age: float | None = None  # of a reliability

    @property
    def place(self):
        return self.name and list(self.law.truth).index(self.name)

    def on_axis(self, values):
        if self.name:
            return brute.MAPS[self.law.ranges.get(self.name, POSITIVE)][1](values)
        if self.share:
            return np.arcsinh(to_axis(self.law, values / self.data.units[:, 0]))
        return -special.logit(values)

    def held(self, places):
        if self.name:
            return self.place, places
        if self.share:
            return None, from_axis(self.law, np.sinh(places)), np.full(len(places), special.logit(self.share))
        return None, np.full(len(places), self.age), places

    def is_past(self, points, places, side):
        """Whether these laws' own values lie beyond those places."""
        if self.name:
            own = self.on_axis(brute.parameters(self.law, points)[:, self.place])
            return side * (own - places) >= 0
        _, x, logits = self.held(places)
        below, above, _ = brute.logs_at(self.law, points[:, None], x[:, None])
        return side * (-1 if self.share else 1) * ((below - above)[:, 0, 0] - logits) >= 0

    def highest(self, rows, first, last, starts, stages):
        """With it held at `last`: the highest point, and the highest that is no spike.

        The first of each row's starts is also led there in stages, from `first`.
        """
        law, data, first, last, led = self.law, self.data.at(rows), first[rows], last[rows], starts[rows, 0]
        for share in np.arange(1, stages) / stages:
            moved, height = brute.held_climbs(law, data, led, self.held(first + share * (last - first)), 15)
            led = np.where(np.isfinite(height)[:, None], moved, led)
        starts = np.concatenate([led[:, None], starts[rows]], 1)
        owner = np.repeat(np.arange(len(rows)), starts.shape[1])
        own, held = data.at(owner), self.held(last[owner])
        ends, heights = brute.held_climbs(law, own, starts.reshape(len(owner), -1), held, 15 * stages)
        regular = np.where(brute.is_spike(law, ends, own), -np.inf, heights)
        found = np.array([part.reshape(len(rows), -1).max(1) for part in (heights, regular)])
        if (other := LAWS.get(law.limit or law.remote)) and not self.name:
            # A limit may reach as far as a remote law's, but need not.
            counts = slice(None) if law.limit else 0
            for guess in brute.starts_for(other, data, 4, np.random.default_rng(0)).swapaxes(0, 1):
                heights = brute.held_climbs(other, data, guess, self.held(last))[1]
                found[counts] = np.fmax(found[counts], heights)
        return found


def without_units(law, points, data):
    """Laws that were fitted to values in odd units, moved along their lever to lie over the plain values."""
    x, units = data.lower[:, :1], data.units[:, :1]
    below, above, _ = brute.logs_at(law, points[:, None], units * x)
    moved = brute.levered(law, points[:, None], x[:, 0], (below - above)[:, 0, 0])[:, 0]
    return np.where(units == 1, points, moved)


def opens_into_pole(law, data, estimates, starts, cut, evidence):
    """There the likelihood has no bound, however far out a target is held.

    The way may be too narrow for brute force. So it also sets out from the `evidence` nearest the neck.
    """
    if not law.neck:
        return np.zeros(len(cut), bool)
    neck = Target(law, data, law.neck[0])
    first, last = estimates[:, neck.place], neck.on_axis(np.full(len(cut), law.neck[1]))
    inside = brute.loglik(law, evidence, data) > cut[:, None] - OFF_THE_CUT
    gaps = np.where(inside, np.abs(evidence[..., neck.place] - last[:, None]), np.inf)
    rows = np.arange(len(cut))
    nearest = evidence[rows, gaps.argmin(1)]
    from_there = neck.highest(rows, nearest[:, neck.place], last, nearest[:, None], 12)[0]
    return np.fmax(neck.highest(rows, first, last, starts[:, :4], 4)[0], from_there) > cut - 0.3


def judge_limits(target, value, limit, side, evidence, cut, starts, opens):
    """Flags for each sample, and how far above the cut the best law lies with the target at its limit."""
    law, side = target.law, -side if target.age else side
    reach = np.arcsinh(REACH) if target.share and to_axis(law, 0.5) != 0.5 else REACH
    reach = np.arcsinh(25.0) if target.share and law.support == UNIT else reach  # then x rounds to 1
    is_tail = target.name in ("xi", "skew")  # the likelihood has no bound past the ends of its range
    low, high = law.ranges[target.name] if is_tail else (-np.inf, np.inf)
    first, last = np.clip(target.on_axis(value), -reach, reach), target.on_axis(np.clip(limit, low, high))
    infinite, missing = side * last > reach, np.isnan(limit)
    last = np.clip(np.where(infinite, first + side * FAR / (4 if target.share else 1), last), -reach, reach)
    on_end = isinstance(law.ranges.get(target.name), str) & np.isin(limit, (-1, 0, 1))
    on_end |= (limit < 0.99 * low) | (limit > 0.99 * high)
    judged = ~missing & (side * last > -reach)

    height, wanted = brute.loglik(law, evidence[:, None], target.data)[:, 0], cut - OFF_THE_CUT
    # A parameter may run off so slowly that another overflows first.
    escaped = infinite & (bool(target.name) & (np.abs(evidence).max(1) > REACH))
    near = np.where(
        on_end & is_tail,
        target.on_axis(0.98 * (low if side < 0 else high)) if is_tail else 0,
        last - 0.005 * (last - first),
    )
    earned = (height > wanted) & (target.is_past(evidence, near, side) | escaped)
    # A pole may heap the law on a value of the sample, where its height has no digits left.
    on_a_value = np.isclose(target.data.lower * target.data.units, limit[:, None], 1e-9, 0).any(1)
    earned |= opens & (infinite | on_a_value | (height > wanted))
    top, regular = np.full((2, len(cut)), -np.inf)
    if len(rows := np.flatnonzero(judged & ~infinite & ~on_end)):
        top[rows], regular[rows] = target.highest(rows, first, last, starts[:, :4], 2)
    if len(rows := np.flatnonzero(judged & ~earned & ~(top > wanted))):
        more = np.concatenate([starts, evidence[:, None]], 1)
        top[rows] = target.highest(rows, first, last, more, 6)[0]
    narrow, wide = regular > cut + OFF_THE_CUT, ~earned & ~(top > wanted)
    flags = {
        "limits": np.ones_like(missing),
        "infinite": infinite,
        "wrong": judged & (narrow | wide),
        "NaN": missing,
    }
    return flags, np.where(narrow, regular, np.fmax(top, -np.inf)) - cut
