"""The results for a grid as a Dataset, described by the CF conventions."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax import __version__
from frechet_jax.core.status import Status
from frechet_jax.readers.caller import needed
from frechet_jax.readers.formats.netcdf import Source
from frechet_jax.readers.options import FitOptions, Options
from frechet_jax.readers.values.maxima import least_coverage
from frechet_jax.series.years import Years, year_name
from frechet_jax.tables.plan import QUANTITIES, Plan

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable

AXES = {"return_period": "return_period", "reliability": "threshold", "quantile": "probability"}
_LONG_NAMES = {
    "n": "number of values fitted",
    "loglik": "log-likelihood",
    "loc": "location",
    "mu": "location",
    "sigma": "scale",
    "xi": "shape, positive for a heavy tail",
    "return_level": "return level",
    "reliability": "probability of exceeding the threshold",
    "lr_statistic": "likelihood-ratio statistic against no covariates",
    "lr_pvalue": "p-value against no covariates",
    "statistic": "statistic of the test of fit",
    "pvalue": "p-value of the test of fit",
}


def _status(field: "DataArray") -> "DataArray":
    return field.astype(np.int8).assign_attrs(
        long_name="outcome of the fit",
        flag_values=np.array(list(Status), np.int8),
        flag_meanings=" ".join(status.name for status in Status),
        comment="Where it is not OK, the results are NaN. A cell with no data is DEGENERATE, with n = 0.",
    )


def _units(
    name: str, plan: Plan, of_values: str | None, of_covariates: Mapping[str, str | None]
) -> str | None:
    if name not in plan.slopes:
        if name in plan.model.parameters:
            return plan.model.with_units and (of_values if name in plan.model.with_units else "1")  # type: ignore[return-value]
        return of_values if name in ("return_level", "quantile") else "1"
    above = of_values if plan.model.trend == "shift" else "1"
    below = of_covariates[name.removeprefix("coef_")]
    return above if below == "1" else above and below and f"({above})/({below})"


def _writable(coord: "Variable") -> "Variable":
    """xarray reads a coordinate that has two different fill values, but will not write one."""
    coord = coord.copy(deep=False)
    if "_FillValue" in coord.encoding or np.size(coord.encoding.get("missing_value", 0)) > 1:
        coord.encoding = {key: value for key, value in coord.encoding.items() if key != "missing_value"}
    return coord


def provenance(source: Source, options: Options, years: Years | None) -> dict[str, object]:
    """Attributes that say what was fitted: from which file, in which years, and with which options."""
    chosen, fit, defaults = options.selection, options.fit, FitOptions()
    facts: dict[str, object] = {"at": ", ".join(fit.at)} if fit.at else {}
    facts |= {"Conventions": "CF-1.8", "source": f"frechet_jax {__version__}"}
    if file := source.array.encoding.get("source"):
        facts["input_file"] = Path(str(file)).name
    facts["series"] = f"{'annual maxima' if chosen.annual_maxima else 'every step'} along {source.dim}"
    if years:
        facts["years"] = " to ".join(year_name(year, years.start) for year in years.labels[[0, -1]])
    if years and chosen.annual_maxima:
        facts |= {"year_start": years.start, "min_coverage": least_coverage(chosen)}
    others = {"missing": chosen.missing, "covariate": chosen.covariate} | {
        name: value
        for name, value in vars(fit).items()
        if value != getattr(defaults, name)
        and name not in ("law", "method", "interval", "level", "at", *QUANTITIES)
    }
    for name, value in others.items():
        if value != ():
            facts[name] = (
                ", ".join(map(str, value)) if isinstance(value, tuple) else "free" if value is None else value
            )
    return facts


def as_dataset(
    fields: Mapping[str, "DataArray"],
    plan: Plan,
    kind: str,
    series: "DataArray",
    dim: str,
    covariate_units: Mapping[str, str | None],
    yearly: bool,
) -> "Dataset":
    xr, options, units = needed("xarray"), plan.options, series.attrs.get("units")
    endings = {"": "{}", "_se": "standard error of the {}"}
    endings |= {
        f"_{end}": f"{end} {100 * options.level:g}% {kind} limit of the {{}}" for end in ("lower", "upper")
    }
    variables: dict[str, Any] = {}

    def add(name: str, field: "DataArray", end: str) -> None:
        what = (
            f"slope of {name.removeprefix('coef_')}" if name in plan.slopes else _LONG_NAMES.get(name, name)
        )
        what = name if name in plan.model.parameters and plan.model.needs_naming else what
        facts = {"long_name": endings[end].format(what), "units": _units(name, plan, units, covariate_units)}
        variables[name + end] = field.assign_attrs({key: text for key, text in facts.items() if text})

    for name in (*plan.model.parameters, *plan.slopes):
        for end in (end for end in endings if name + end in fields):
            add(name, fields[name + end], end)
    axes = {}
    for option, (name, _) in QUANTITIES.items():
        if values := list(dict.fromkeys(getattr(options, option))):
            unit = {"return_period": "year" if yearly else None, "reliability": units}.get(option, "1")
            axes[AXES[option]] = (AXES[option], values, {"units": unit} if unit else {})
            for end in ("", "_lower", "_upper"):
                add(name, xr.concat([fields[f"{name}_{v:.15g}{end}"] for v in values], AXES[option]), end)
    variables["status"] = _status(fields["status"])
    for name in ("n", "loglik", "lr_statistic", "lr_pvalue", "statistic", "pvalue"):
        if name in fields:
            add(name, fields[name].astype(np.int32) if name == "n" else fields[name], "")
    kept = {name: _writable(coord.variable) for name, coord in series.coords.items() if dim not in coord.dims}
    if clash := [name for name in (*kept, *series.dims) if name != dim and name in variables | axes]:
        raise ValueError(f"the result has its own {clash[0]!r}: rename that coordinate of the array")
    for variable in variables.values():
        for place in ("attrs", "encoding"):
            if "grid_mapping" in getattr(series, place):
                getattr(variable, place)["grid_mapping"] = getattr(series, place)["grid_mapping"]
    facts = {"law": plan.law, "method": options.method, "interval": kind, "level": options.level}
    facts |= {"variable": str(series.name)} if series.name is not None else {}
    return xr.Dataset(variables, axes | kept, facts)


def main_fields(result: "Dataset", everything: bool = False) -> Iterator[tuple[str, "DataArray"]]:
    """With their titles: the quantities and the slopes, and the parameters if asked or if those are all."""
    quantities = [
        (name, AXES[option]) for option, (name, _) in QUANTITIES.items() if name in result.data_vars
    ]
    first = list(map(str, result.data_vars))
    first = first[: first.index("status")]
    parameters = {
        n for n in first if not n.startswith("coef_") and not n.endswith(("_se", "_lower", "_upper"))
    }
    parameters -= {name for name, _ in quantities}
    for name, field in result.data_vars.items() if everything or not quantities else ():
        if name in parameters and (name != "loc" or bool(abs(field).max() > 0)):
            yield str(name), field
    for name, axis in quantities:
        for i, value in enumerate(result[axis].values):
            yield f"{name.replace('_', ' ')} {value:.15g}", result[name].isel({axis: i})
    for field in result.data_vars.values():
        if str(field.attrs.get("long_name")).startswith("slope of "):
            yield field.attrs["long_name"], field
