"""Nonparametric estimates of a distribution function, for plots."""

import numpy as np

Steps = tuple[np.ndarray, np.ndarray]  # where the estimate rises, and its value just after


def kaplan_meier(times: np.ndarray, observed: np.ndarray, counts: np.ndarray) -> Steps:
    unique, index = np.unique(times, return_inverse=True)
    leaving, failing = np.bincount(index, counts), np.bincount(index, counts * observed)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    return unique[failing > 0], 1 - np.cumprod(1 - failing / at_risk)[failing > 0]


def nelson_aalen(times: np.ndarray, observed: np.ndarray, counts: np.ndarray, entry: np.ndarray) -> Steps:
    """With late entry few may be at risk early on, and Kaplan and Meier's product would end there."""
    unique, index = np.unique(times, return_inverse=True)
    leaving, failing = np.bincount(index, counts), np.bincount(index, counts * observed)
    first = np.minimum(np.searchsorted(unique, entry, "right"), index + ~observed)
    at_risk = np.cumsum(np.bincount(first, counts, len(unique) + 1)[:-1] - leaving) + leaving
    return unique[failing > 0], -np.expm1(-np.cumsum(failing[failing > 0] / at_risk[failing > 0]))


def turnbull(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, entry: np.ndarray | None = None
) -> Steps:
    """The self-consistent estimate for values in (lower, upper], or exact, with mass at the upper ends."""
    support = np.unique(upper)
    first = np.where(
        lower == upper, np.searchsorted(support, lower), np.searchsorted(support, lower, "right")
    )
    last = np.searchsorted(support, upper) + 1
    # Only the innermost intervals can carry mass: those that begin where some observation does.
    mass = np.isin(np.arange(len(support)), first).astype(float)
    mass /= mass.sum()
    for _ in range(5000):
        cumulative = np.r_[0, np.cumsum(mass)]
        share = counts / (cumulative[last] - cumulative[first]) / counts.sum()
        edges = np.bincount(first, share, len(support) + 1) - np.bincount(last, share, len(support) + 1)
        mass, previous = mass * np.cumsum(edges)[:-1], mass
        if entry is not None:  # each unit stands for those that failed before they could enter
            start = np.minimum(np.searchsorted(support, entry, "right"), first)
            seen = np.cumsum(np.bincount(start, counts / (cumulative[-1] - cumulative[start]), len(support)))
            mass = mass / np.where(seen > 0, seen, 1)
            mass = np.maximum(mass / mass.sum(), 1e-12 * (mass > 0))
        if np.abs(mass - previous).sum() < 1e-7:
            break
    keep = (mass > 1e-3 / len(counts)) & np.isfinite(support)
    return support[keep], np.minimum(np.cumsum(mass), 1)[keep]


def empirical(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, entry: np.ndarray | None = None
) -> tuple[str, Steps]:
    """The estimate that suits the censoring, and its name. It is for units that outlive the first entry."""
    exact = lower == upper
    if not np.all(exact | (upper == np.inf)):
        return "Turnbull", turnbull(lower, upper, counts, entry)
    if entry is not None:
        return "Nelson-Aalen", nelson_aalen(lower, exact, counts, entry)
    return "Empirical" if exact.all() else "Kaplan-Meier", kaplan_meier(lower, exact, counts)
