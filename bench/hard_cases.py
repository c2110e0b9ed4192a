"""The judge: fits and profile limits of hard samples, against brute force that shares no code with them.

It counts the fits that were beaten, the false statuses, and the limits that were wrong or NaN. Name some
laws to judge only those. Each law gets the plain designs and one of the other groups, or those in --groups.
Last come the posteriors, whose credible limits are judged by dense integration.
"""

import argparse
import collections
import concurrent.futures
import multiprocessing
import warnings

import jax
import numpy as np
from hard import brute_force as brute
from hard.credible import PRIORS, judge_posteriors
from hard.laws import LAWS, POSITIVE
from hard.limits import Target, judge_limits, opens_into_pole, without_units
from hard.samples import GROUPS, draw, quantiles
from scipy import stats

import frechet_jax as fj
from frechet_jax.fitting.result import fitted_of
from frechet_jax.inference.profile import profile_ends
from frechet_jax.inference.targets import as_target

RISE = stats.chi2.ppf(0.95, 1) / 2
BEATEN = 0.01  # in log-likelihood
SHARES, AGE = (0.1, 0.99), 0.8  # two quantiles, and the reliability at this quantile of the true law
COLUMNS = ("fits", "OK", "beaten", "false status", "limits", "infinite", "wrong", "NaN")


def family_of(name):
    law = LAWS[name := name.partition(":")[0]]
    ranges = {parameter: law.ranges.get(parameter, POSITIVE) for parameter in law.truth}
    return fj.Family(name, law.printed, parameters=ranges, support=law.support) if law.printed else name


def our_fit(name, group, data):
    lower, upper, entry, end = (part * data.units for part in (data.lower, data.upper, data.entry, data.end))
    options = {"truncation": (entry[:, 0], end[:, 0])} if group == "truncated" else {}
    options |= {"entry": entry} if group == "late" else {}
    options |= (
        {"covariates": data.z[..., None], "trend": dict.fromkeys(moves, 0)}
        if (moves := LAWS[name].moves)
        else {}
    )
    values = lower if group in ("truncated", "large", "complete") else fj.Censored(lower, upper)
    return fj.fit(values, law=family_of(name), weights=data.weights, **options)


def estimates_of(fit):
    """In the order of the law's `truth`."""
    slopes = np.moveaxis(fit.coef, -1, 0) if "coef[0]" in fit.free else ()
    return [*(np.asarray(fit.params[name]) for name in fit.free if name in fit.params), *slopes]


def judge_fits(name, data, fit, ends):
    """Flags for each sample, and the coordinates of our estimates where they have the sample's units."""
    law, status, (_, heights, peaks, spikes) = LAWS[name], np.asarray(fit.status), ends
    ok, scale = status == 0, np.minimum(data.weights.max(1), 1)
    shift = np.sum((data.lower == data.upper) * data.weights * np.log(data.units), 1) / scale
    ours, data = np.asarray(fit.loglik) / scale + shift, data._replace(weights=data.weights / scale[:, None])
    best, peak = (np.where(flags, heights, -np.inf).max(1) for flags in (~spikes, peaks & ~spikes))
    estimates = brute.coordinates(law, np.stack(estimates_of(fit), -1))
    untrue = ~(np.abs(brute.loglik(law, estimates[:, None], data)[:, 0] - ours) < 1e-4)
    # A failure is false if the highest regular peak beats all else that either side found.
    claimed = shift - np.asarray(fitted_of(fit).notes.get("least", np.nan)) / scale
    missed = np.isfinite(peak) & (peak > best - 1e-6) & ~(claimed > peak - BEATEN)
    false = np.where(ok, untrue & (data.units[:, 0] == 1), missed | (status == fj.Status.NOT_CONVERGED))
    return {"fits": np.ones_like(ok), "OK": ok, "beaten": ok & (best > ours + BEATEN), "false status": false}


def limits_of(name, group, data, fit, ends, rows):
    """One program finds every target's limits, as in the commands."""
    law, fit, data, (points, heights, _, spikes) = (
        LAWS[name],
        fit[rows],
        data.at(rows),
        (e[rows] for e in ends),
    )
    age, fitted = float(quantiles(law, AGE)), fitted_of(fit)
    others = [*map(fj.Quantile, SHARES), fj.Reliability(age * data.units[:, 0])] * (group != "truncated")
    targets = tuple(
        as_target(of, fitted.model, fitted.dtype, 0 if law.moves else None) for of in (*law.truth, *others)
    )
    found = profile_ends(fitted, targets, np.asarray(0.95))
    evidence = np.reshape(found.evidence, (len(targets), 2, len(law.truth), len(rows))).swapaxes(2, 3)
    values = map(np.asarray, [*estimates_of(fit), *(of(fit.dist) for of in others)])
    kinds = [*({"name": one} for one in law.truth), *({"share": one} for one in SHARES), {"age": age}]
    shift = np.sum((data.lower == data.upper) * data.weights * np.log(data.units), 1)
    cut = np.asarray(fit.loglik) + shift - RISE
    # The highest end first, and then the others in the order of their starts.
    is_best = np.arange(heights.shape[1]) == np.where(spikes, -np.inf, heights).argmax(1)[:, None]
    starts = np.take_along_axis(points, np.argsort(~is_best, 1, "stable")[..., None], 1)
    evidence = np.array(
        [[without_units(law, brute.coordinates(law, e), data) for e in two] for two in evidence]
    )
    opens = opens_into_pole(law, data, starts[:, 0], starts, cut, np.concatenate(evidence).swapaxes(0, 1))
    for kind, value, limits, laws in zip(kinds, values, found.ends, evidence, strict=False):
        own = np.flatnonzero((data.units[:, 0] == 1) | ("name" not in kind))  # the judge's laws have no units
        target = Target(law, data.at(own), **kind)
        for side, limit, point in zip((-1, 1), map(np.asarray, limits), laws, strict=True):
            given = value[own], limit[own], side, point[own]
            verdict = judge_limits(target, *given, cut[own], starts[own], opens[own])
            yield f"{side:+} {kind}", rows[own], value[own], limit[own], *verdict


def both_fits(law, fit, ends, i):
    points, heights, _, spikes = (part[i] for part in ends)
    best, ours = np.where(spikes, -np.inf, heights).argmax(), np.array([v[i] for v in estimates_of(fit)])
    theirs = f"{heights[best]:.4f} at {brute.parameters(law, points[best])}"
    return f"{fj.Status(int(fit.status[i])).name} {fit.loglik[i]:.4f} at {ours}; brute force has {theirs}"


def judge(name, group, count=20, with_limits=4, seed=0, only=slice(None)):
    """Counts for one law and one group of designs, and a line on each fault. Sizes are for each design.

    `only` picks samples by their numbers, as a fault's line gives them.
    """
    law, faults = LAWS[name], []
    count, with_limits = (2, min(with_limits, 1)) if group == "large" else (count, with_limits)
    with jax.enable_x64(True), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        data, designs = draw(law, group, count, seed)
        starts = brute.starts_for(
            law, data, 2 if group == "large" else 4 * len(law.truth), np.random.default_rng(seed)
        )
        numbers = np.arange(len(designs))[only]
        data, designs, starts = data.at(numbers), designs[numbers], starts[numbers]
        whole = data._replace(weights=data.weights / np.minimum(data.weights.max(1, keepdims=True), 1))
        ends, fit = brute.ends_of_climbs(law, whole, starts), our_fit(name, group, data)
        flags = judge_fits(name, data, fit, ends)
        counts = collections.Counter({key: int(found.sum()) for key, found in flags.items()})
        for key in ("beaten", "false status"):
            for i in np.flatnonzero(flags[key]):
                faults.append(f"{name}, {designs[i]} #{numbers[i]}: {key}. {both_fits(law, fit, ends, i)}")
        # With small weights, a likelihood region holds nearly every law.
        chosen = np.flatnonzero(
            (flags["OK"] & (data.weights.max(1) >= 1))[: with_limits * len(GROUPS[group])]
        )
        some = limits_of(name, group, data, fit, ends, chosen) if len(chosen) else ()
        for label, rows, value, limit, flags, above in some:
            counts.update({key: int(found.sum()) for key, found in flags.items()})
            for key in ("wrong", "NaN"):
                for j in np.flatnonzero(flags[key]):
                    found = f"{limit[j]:.6g} from {value[j]:.6g}, {above[j]:+.3f} above the cut"
                    faults.append(f"{name}, {designs[rows[j]]} #{numbers[rows[j]]}: {key} {label}, {found}")
    jax.clear_caches()
    return counts, faults


def usual_groups(name):
    """Where a tail is a quadrature, one censored design takes minutes, and runs only if it is asked for."""
    if name in ("gengamma", "pearson3", "log_pearson3"):
        return ["complete"]
    others = ["late"] if LAWS[name].moves else ["truncated", "late", "large"]
    return ["plain", others[list(LAWS).index(name) % len(others)]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=list(LAWS))
    parser.add_argument("--samples", type=int, default=20, help="of each design")
    parser.add_argument("--limits", type=int, default=4, help="so many of those get limits")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, help="for every law")
    parser.add_argument("--only-posteriors", action="store_true")
    options = parser.parse_args()
    sizes, total = (options.samples, options.limits, options.seed), collections.Counter()
    print(f"{'':36}" + "".join(f"{column:>13}" for column in COLUMNS))
    with concurrent.futures.ProcessPoolExecutor(
        None, multiprocessing.get_context("spawn"), max_tasks_per_child=8
    ) as pool:
        names = [] if options.only_posteriors else options.laws
        groups = {name: options.groups or usual_groups(name) for name in names}
        jobs = {name: [pool.submit(judge, name, group, *sizes) for group in groups[name]] for name in names}
        posteriors = {
            name: pool.submit(judge_posteriors, name, options.limits, options.seed)
            for name in options.laws
            if name in PRIORS
        }
        for name, own in jobs.items():
            counts = sum((job.result()[0] for job in own), collections.Counter())
            total += counts
            print(f"{name:36}" + "".join(f"{counts[column]:13}" for column in COLUMNS), flush=True)
            print("".join(f"    {fault}\n" for job in own for fault in job.result()[1]), end="", flush=True)
        print(f"{'all':36}" + "".join(f"{total[column]:13}" for column in COLUMNS))
        for name, job in posteriors.items():
            counts, worst, faults = job.result()
            row = f"{name + ', posterior':36}" + "".join(f"{counts[column]:13}" for column in COLUMNS)
            print(f"{row}   greatest error {worst:.4f}", *faults, sep="\n    ", flush=True)


if __name__ == "__main__":
    main()
