"""The benchmark's picture."""

from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#56B4E9", "#000000", "#009E73", "#E69F00", "#CC79A7", "#D55E00", "#999999", "#8C564B")


def draw(results, path):
    figure = Figure(figsize=(12, 3.7), layout="constrained")
    bars, by_batch, by_n = figure.subplots(1, 3, width_ratios=(1.15, 1, 1))
    headline = sorted(results["headline"], key=lambda row: row["fits/s"])
    colour = dict(zip([row["name"] for row in results["headline"]], COLOURS, strict=False))
    drawn = bars.barh(
        [row["name"] for row in headline],
        [row["fits/s"] for row in headline],
        color=[colour[row["name"]] for row in headline],
    )
    bars.bar_label(
        drawn, [f"{float(format(row['fits/s'], '.2g')):,.0f}" for row in headline], padding=3, fontsize=9
    )
    bars.set(xscale="log", xlim=(10, 40 * headline[-1]["fits/s"]), xlabel="Fits per second")
    bars.set_title(f"{headline[0]['rows']:,} samples of 100", loc="left", fontsize=11)
    for axes, key, fixed, value, label in (
        (by_batch, "rows", "n", 100, "Samples"),
        (by_n, "n", "rows", 10_000, "n"),
    ):
        for name in colour:
            rows = [row for row in results["sweep"] if row["name"] == name and row[fixed] == value]
            axes.plot(
                [row[key] for row in rows],
                [row["fits/s"] for row in rows],
                "o-",
                color=colour[name],
                markersize=3,
            )
        axes.set(xscale="log", yscale="log", xlabel=label, ylabel="Fits per second")
        axes.set_title(
            "By batch size, n = 100" if key == "rows" else "By n, 10,000 samples", loc="left", fontsize=11
        )
    for axes in (bars, by_batch, by_n):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
