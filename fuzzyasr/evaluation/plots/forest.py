"""A forest plot of a comparison of runs."""

from matplotlib.figure import Figure

from fuzzyasr.evaluation.comparison.table import Table


def forest_figure(table: Table) -> Figure:
    """Each row's difference from the baseline with its interval, in a panel for each test set."""
    names = [", ".join(row.names).replace("$", r"\$") for row in table.rows]
    width = 0.08 * max(map(len, names)) + 4 * len(table.columns)
    figure = Figure(figsize=(width + 0.5, 1.3 + 0.36 * len(names)), layout="constrained")
    panels = figure.subplots(1, len(table.columns), sharey=True, squeeze=False)[0]
    for axes, column in zip(panels, table.columns, strict=True):
        axes.axvline(0, color="grey", linewidth=1)
        for place, row in enumerate(table.rows):
            if not (cell := row.cells.get(column.name)):
                continue
            if test := cell.test:
                style = "-" if cell.allows_for_seeds else "--"
                axes.plot(test.interval, [place, place], style, color="C0")
                fill = "C0" if test.p < 0.05 else "white"
                axes.plot(test.difference, place, "o", color="C0", markerfacecolor=fill)
            else:
                axes.plot(0, place, "s", color="grey")
                beside = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
                axes.annotate(f"baseline, {cell.wer:.2f}%", (0, place), **beside)
        reach = max(map(abs, axes.get_xlim()))
        axes.set(xlim=(-reach, reach), xlabel="change in WER, points; left is better")
        axes.set_title(column.name, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    key = "Bars are 95% intervals. A filled dot has a corrected p < 0.05."
    if not all(cell.allows_for_seeds for cell in table.tested):
        key += "\nA dashed bar is from one seed, and holds for those models only."
    figure.supxlabel(key, fontsize=8)
    return figure
