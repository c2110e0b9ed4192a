"""Maxima of the judge's likelihoods, free and with a target held, by differences from many starts."""

import itertools

import numpy as np
from hard.laws import FROM_ZERO, LINE, POSITIVE, UNIT, log_one_less
from hard.samples import logs_of, to_axis
from scipy import special

# From a coordinate to a parameter, and back.
MAPS = {
    POSITIVE: (np.exp, np.log),
    FROM_ZERO: (np.square, np.sqrt),
    LINE: (np.sinh, np.arcsinh),
    UNIT: (special.expit, special.logit),
    "[-1, 1]": (np.sin, np.arcsin),
    (-1, np.inf): (np.expm1, np.log1p),
    (-1, 1): (np.tanh, np.arctanh),
    (-2, 2): (lambda u: 2 * np.tanh(u), lambda skew: np.arctanh(skew / 2)),
}


def _mapped(law, points, way):
    maps = (MAPS[law.ranges.get(name, POSITIVE)][way] for name in law.truth)
    return np.stack([function(points[..., i]) for i, function in enumerate(maps)], -1)


def parameters(law, points):
    return _mapped(law, points, 0)


def coordinates(law, values):
    return _mapped(law, np.asarray(values, float), 1)


def logs_at(law, points, x, z=None):
    """Points are (rows, tries, parameters), and x is (rows, values)."""
    finite = np.isfinite(x)
    values = np.moveaxis(parameters(law, points), -1, 0)[..., None]
    found = logs_of(law, np.where(finite, x, 0.5)[:, None], values, 0.0 if z is None else z[:, None])
    ends = (np.where(x > 0, 0, -np.inf), np.where(x > 0, -np.inf, 0), np.full(x.shape, -np.inf))
    return [np.where(finite[:, None], part, end[:, None]) for part, end in zip(found, ends, strict=True)]


def _log_mass(low, high):
    """Within the smaller tail, and NaN if rounding has taken its digits."""
    drop = np.where(low[1] < -0.7, high[1] - low[1], low[0] - high[0])
    return np.where(drop < -1e-7, np.where(low[1] < -0.7, low[1], high[0]) + log_one_less(drop), np.nan)


def loglik(law, points, data):
    used = slice((data.weights > 0).any(0).nonzero()[0].max() + 1)
    lower, upper, weights, entry, end, _, z = (part[:, used] for part in data)
    low = logs_at(law, points, lower, z)
    terms = np.where((lower == upper)[:, None], low[2], low[1])
    if (closed := (lower < upper) & (upper < np.inf)).any():
        rows = closed.any(1)
        masses = _log_mass([part[rows] for part in low], logs_at(law, points[rows], upper[rows], z[rows]))
        terms[rows] = np.where(closed[rows, None], masses, terms[rows])
    if np.isfinite(entry).any():
        seen = _log_mass(logs_at(law, points, entry, z), logs_at(law, points, end[:, :1]))
        terms -= np.where(seen > -1e6, seen, np.nan)
    total = np.where(weights[:, None] > 0, weights[:, None] * terms, 0).sum(-1)
    return np.where(np.isfinite(total) & (np.abs(points).max(-1) < 690), total, -np.inf)


def is_spike(law, points, data):
    """Whether the density is heaped on one value, or on two with a trough behind them; or past the neck."""
    x = np.where((data.lower == data.upper) & (data.weights > 0), data.lower, np.nan)
    y, each = to_axis(law, x), np.arange(len(x))
    stretch = np.where(x == 0, 1, (to_axis(law, x * (1 + 1e-7)) - y) / (1e-7 * x))
    heights = np.where(
        np.isnan(x), -np.inf, logs_at(law, points[:, None], x, data.z)[2][:, 0] - np.log(stretch)
    )
    offsets, top = y - y[each, heights.argmax(1), None], heights.max(1)
    nearest = np.where(np.abs(offsets) > 0, np.abs(offsets), np.inf).min(1)
    third = np.where(np.abs(offsets) > nearest[:, None], np.abs(offsets), np.inf).argmin(1)
    behind = np.where(offsets / offsets[each, third, None] > 1, heights, -np.inf).max(1)
    on_two = (top - heights[each, third] > np.log(2.5)) & (behind > heights[each, third])
    if law.moves:  # values lie apart by their covariates, so a spike is far above nearly all other heights
        on_two, typical = np.zeros(len(x), bool), np.sort(heights)[:, -2 - len(law.moves)]
        nearest = np.minimum(nearest, np.exp(-typical))
    if law.neck:
        place = list(law.truth).index(law.neck[0])
        past = (parameters(law, points)[:, place] - law.neck[1]) * (law.neck[1] - law.truth[law.neck[0]]) > 0
        on_two |= past & np.isfinite(top)
    return on_two | (np.isfinite(nearest) & (top + np.log(nearest) > np.log(8)))


def climb(height, points, rounds):
    """Newton's method by differences, along the axes of the last Hessian.

    `height(tries, rows)` takes (rows, tries, size). Returns the ends, their heights, and which are peaks.
    """
    (count, size), points = points.shape, points.copy()
    top, peaks = height(points[:, None], np.arange(count))[:, 0], np.zeros(count, bool)
    pairs, eye = list(itertools.combinations(range(size), 2)), np.eye(size)
    stencil = np.array([*eye, *-eye, *(sign * (eye[i] + eye[j]) for i, j in pairs for sign in (1, -1))])
    axes, rows = np.tile(0.1 * eye, (count, 1, 1)), np.flatnonzero(np.isfinite(top) & (size > 0))
    for turn in range(rounds):
        if not len(rows):
            break
        rise = height(points[rows, None] + 3e-3 * stencil @ axes[rows], rows) - top[rows, None]
        walled, rise = ~np.isfinite(rise).all(1), np.where(np.isfinite(rise), rise, 0)
        slopes, bends = (rise[:, :size] - rise[:, size : 2 * size]) / 6e-3, np.zeros((len(rows), size, size))
        bends[:, range(size), range(size)] = own = -(rise[:, :size] + rise[:, size : 2 * size]) / 9e-6
        for k, (i, j) in enumerate(pairs):
            both = -rise[:, 2 * (size + k) : 2 * (size + k + 1)].sum(1) / 9e-6
            bends[:, i, j] = bends[:, j, i] = (both - own[:, i] - own[:, j]) / 2
        curvatures, turns = np.linalg.eigh(np.clip(np.nan_to_num(bends), -1e100, 1e100))
        pulls, ways = np.einsum("ri,rij->rj", slopes, turns), turns.mT @ axes[rows]
        lengths = np.linalg.norm(ways, axis=-1)
        moves = np.clip(pulls / (np.abs(curvatures) + 1e-12), -2 / lengths, 2 / lengths)
        shares = np.ones((7, size)) * np.array([[3], [1], [0.3], [0.03], [1], [1], [1]])
        shares[4:, 0] = 0.3, 0.05, 0  # the flattest way may bend long before the others
        tries = points[rows, None] + (shares * moves[:, None]) @ ways
        heights = height(tries, rows)
        gain = heights.max(1) - top[rows]
        better = gain > 0
        points[rows[better]] = tries[better, heights[better].argmax(1)]
        top[rows[better]] = heights[better].max(1)
        firm = (curvatures / lengths**2 > 1e-4).all(1) & (np.abs(moves * lengths).max(1) < 3e-3)
        peaks[rows] = firm & ~walled & (np.abs(pulls * moves).sum(1) < 1e-6)
        scales = np.minimum(np.clip(np.abs(curvatures) ** -0.5, 0.03, 10), 3 / lengths)
        axes[rows] = np.where(walled[:, None, None], 0.1 * axes[rows], ways * scales[..., None])
        rows = rows[(gain > 1e-8) | (walled & (lengths.min(1) > 1e-9)) | (turn < 3)]
    return points, top, peaks


def levered(law, points, x, logit):
    """The points, moved along the law's lever until the log odds at x are as given, by bisection."""
    lever = np.array([law.lever.get(name, 0) for name in law.truth])

    def miss(place):
        below, above, _ = logs_at(law, points + np.sinh(place)[..., None] * lever, x[:, None])
        return (below - above)[..., 0] - logit[:, None]

    low, width = np.full(points.shape[:2], -6.0), 12.0
    for _ in range(32):
        width /= 2
        low = np.where(miss(low + width) < 0, low + width, low)
    first, second = miss(low), miss(low + width)
    place = np.where((first <= 0) & (second >= 0), low + width * first / (first - second), np.nan)
    return points + np.sinh(place)[..., None] * lever


def starts_for(law, data, count, rng):
    """(samples, count, size): around the truth, near and far, each placed over its sample."""
    truth = coordinates(law, list(law.truth.values()))
    spread = np.resize([0.3, 1.0, 1.0, 2.0, 3.0], count)[:, None]
    points = truth + spread * rng.normal(size=(len(data.lower), count, len(truth)))
    x = np.nanmedian(np.where((data.weights > 0) & np.isfinite(data.upper), data.upper, np.nan), axis=1)
    below, above, _ = logs_at(law, np.tile(truth, (len(x), 1, 1)), x[:, None])
    placed = levered(law, points, x, (below - above)[:, 0, 0])
    return np.where(np.isfinite(loglik(law, placed, data))[..., None], placed, truth + 1e-3)


def ends_of_climbs(law, data, starts, rounds=80):
    """For each sample and start: the end, its height, whether it is a peak and whether it is a spike."""
    owner = np.repeat(np.arange(len(starts)), starts.shape[1])
    flat = starts.reshape(len(owner), -1)
    ends, heights, peaks = climb(lambda tries, rows: loglik(law, tries, data.at(owner[rows])), flat, rounds)
    spikes = is_spike(law, ends, data.at(owner))
    for name, (low, high) in ((name, law.ranges[name]) for name in ("xi", "skew") if name in law.truth):
        value = parameters(law, ends)[:, list(law.truth).index(name)]
        spikes |= (value < 0.99 * low) | (value > 0.99 * high)
    return ends.reshape(starts.shape), *(part.reshape(starts.shape[:2]) for part in (heights, peaks, spikes))


def held_climbs(law, data, starts, held, rounds=40):
    """From a start for each sample. `held` is a coordinate's place and values; or None, x and log odds."""
    place = held[0] if held[0] is not None else list(law.truth).index(next(iter(law.lever)))

    def whole(tries, rows):
        value = starts[rows, place] if held[0] is None else held[1][rows]
        points = np.insert(tries, place, np.broadcast_to(value[:, None], tries.shape[:2]), axis=-1)
        return levered(law, points, held[1][rows], held[2][rows]) if held[0] is None else points

    rest = np.delete(starts, place, axis=-1)
    size, each = rest.shape[1], np.arange(len(rest))

    def height(tries, rows):
        return loglik(law, whole(tries, rows), data.at(rows))

    if size and len(
        lost := np.flatnonzero(np.isinf(height(rest[:, None], each)[:, 0]))
    ):  # outside the support
        tries = rest[lost, None] + np.concatenate([way * np.eye(size) for way in (0.3, -0.3, 1, -1, 4, -4)])
        rest[lost] = tries[np.arange(len(lost)), height(tries, lost).argmax(1)]
    ends, heights, _ = climb(height, rest, rounds)
    return whole(ends[:, None], np.arange(len(ends)))[:, 0], heights
