"""The tables of one timing run."""

import math

from benchmarks.common import load
from benchmarks.report.text import METHODS, distinct, duration, select, table, verdict
from fqrc._sampling.draws import offer_for

# CPU seconds from Yan, Li and Niu (2022), Tables 1 and 2.
PAPER = {
    "table 1": {
        "flopt": (0.155, 0.166, 0.180, 0.201, 0.215, 0.227),
        "faopt": (0.472, 0.462, 0.469, 0.496, 0.515, 0.533),
        "uniform": (0.115, 0.133, 0.142, 0.161, 0.178, 0.193),
        "full": (4.086,) * 6,
    },
    "table 2": {
        "flopt": (0.307, 0.431, 0.656, 2.666),
        "faopt": (0.355, 0.790, 5.415, 33.625),
        "uniform": (0.304, 0.378, 0.383, 0.575),
        "full": (2.47, 24.543, 238.940, 1668.454),
    },
}
COLUMNS = {
    "table 1": ("size", "r", range(600, 1601, 200)),
    "table 2": ("n", "n", (10**4, 10**5, 10**6, 5 * 10**6)),
}
ROUTES = {
    "pirls": "PIRLS in NumPy, projected",
    "projected": "fqrc, projected",
    "raw": "fqrc, raw curves",
}


def paper_table(records):
    group = records[0]["group"]
    key, symbol, values = COLUMNS[group]
    rows = []
    for method, figures in PAPER[group].items():
        rows.append([METHODS[method], "the paper", *(f"{figure:.3f}" for figure in figures)])
        for route, name in ROUTES.items():
            own = select(records, method=method, route=route)
            found = [
                own if (group, method) == ("table 1", "full") else select(own, **{key: v})
                for v in values
            ]
            rows.append(
                ["", name, *(f"{each[0]['seconds']:.4f}" if each else "not run" for each in found)]
            )
    excess = [record["excess"] for record in select(records, route="pirls")] or [math.nan]
    return (
        table(["method", "seconds for", *(f"{symbol} = {value:,}" for value in values)], rows)
        + "\n\nThe paper used R on an Intel i5, so both language and hardware differ. "
        + f"PIRLS ended {min(excess):.0e} to {max(excess):.0e} above fqrc's objective."
    )


def _gap(record):
    return f"{record['gap']:.0e}" if "gap" in record else ""


def costs(records):
    rows = [
        [r["case"], duration(r["seconds"]), duration(r["reference"]), f"{r['ratio']:.2f}", _gap(r)]
        for r in records
    ]
    for row, r in zip(rows, records, strict=True):
        row.append(f"{r['memory']:.1%}" if "memory" in r else "")
    return table(["case", "time", "against", "ratio", "duality gap", "memory over X"], rows)


def _faster(records, names, labels, excess=None):
    rows = [
        [
            *(f"{r[key]:,}" if key == "n" else r[key] for key in names),
            *(duration(r["seconds"]), duration(r["reference"]), f"{1 / r['ratio']:.1f}"),
            *([f"{r['excess']:.0e}"] if excess else []),
        ]
        for r in records
    ]
    return table([*labels, "fqrc", "the other", "times faster", *filter(None, [excess])], rows)


def release(records):
    return _faster(records, ["case"], ["against 0.3"], "objective over the other's")


def margins(records):
    return _faster(records, ["name", "n", "rival"], ["", "n", "fastest exact peer"])


def other_peers(records):
    return _faster(records, ["problem", "name"], ["problem", "peer"], "its objective over fqrc's")


def verdicts(records):
    rows = []
    for r in records:
        if "bound" in r:
            faster = r["group"] in ("margins", "release")
            value = 1 / r["ratio"] if faster else r["ratio"]
            name = r.get("case") or f"{r['name']}, {r['n']:,} rows"
            met = value >= r["bound"] if faster else value <= r["bound"]
            bound = f"at {'least' if faster else 'most'} {r['bound']:g}"
            rows.append([r["group"], name, f"{value:.2f}", bound, verdict(met), r.get("fqrc", "")])
    return table(["group", "case", "measured", "target", "", "timed again on"], rows)


def peers(records):
    def cell(found):
        if not found:
            return "not run"
        notes = [f"{abs(found[0]['excess']):.0e}"] if "excess" in found[0] else []
        notes += [found[0]["setting"]] if "setting" in found[0] else []
        return duration(found[0]["seconds"]) + (f" ({'; '.join(notes)})" if notes else "")

    sizes = sorted({(record["n"], record["d"]) for record in records})
    times = [
        [name, *(cell(select(records, name=name, n=n)) for n, _ in sizes)]
        for name in distinct(records, "name")
    ]
    return table(["", *(f"{n:,} × {d}" for n, d in sizes)], times)


def growth(records):
    sizes, rows = distinct(records, "n"), []
    for method in distinct(records, "method"):
        own = select(records, method=method)
        cells = [
            f"{duration(r['seconds'])}, {r['bytes'] / 1e6:.0f} MB "
            f"({r['bytes'] / r['data_bytes']:.1%})"
            for r in own
        ]
        ratios = (own[-1][key] / own[0][key] for key in ("seconds", "bytes"))
        rows.append([METHODS[method], *cells, "{:.1f}, {:.1f}".format(*ratios)])
    return table(["method", *(f"n = {n:,}" for n in sizes), "last over first"], rows)


def tables(records):
    makers = {"table 1": paper_table, "table 2": paper_table, "peers": peers, "targets": costs}
    makers |= {"margins": margins, "growth": growth, "release": release, "other peers": other_peers}
    return {
        name: make(own) for name, make in makers.items() if (own := select(records, group=name))
    }


def out_of_core(head, records):
    rows = [
        [
            *(METHODS[r["method"]], duration(r["seconds"]), f"{r['ratio']:.2f}"),
            *(f"{r['passes']:.2f}", f"{r['received'] / 1e6:.0f} MB", f"{r['client'] / 1e6:.0f} MB"),
            f"{r['error']:.4f}",
        ]
        for r in records
    ]
    header = ["method", "time", "plain sums", "passes", "sent to client", "client's peak"]
    header += ["error of the slope"]
    size = f"{head['n']:,} curves, {head['bytes'] / 1e9:.0f} GB in {head['chunks']} chunks"
    return f"{size}, {records[0]['d']} coefficients:\n\n{table(header, rows)}"


def billion(head, records):
    """Time grows as n; the full fit's kept rows as √n; a subsample's offers with the chunks."""
    factor, rows = 1e9 / head["n"], []
    for r in records:
        minutes, chunks = r["seconds"] * factor / 60, head["chunks"] * factor
        offered = chunks * offer_for(10_000 / chunks) * 8 * (r["d"] + 5)
        sent = r["received"] * math.sqrt(factor) if r["method"] != "flopt" else offered
        rows.append(
            [
                METHODS[r["method"]],
                f"{minutes:.0f} min",
                f"{minutes / 16:.1f} min",
                f"{sent / 1e6:,.0f} MB",
            ]
        )
    return table(["estimate for 10⁹ curves", "2 workers", "32 workers", "sent to client"], rows)


DASK_BLOCKS = {"out of core": out_of_core, "billion": billion}


def shapes():
    records = load("shapes")[1]
    ratios, worst = sorted(r["ratio"] for r in records), records[0]
    keys = ("method", "quantile", "levels", "sizes", "errors", "ties", "weights")
    return (
        f"Of {len(records)} shapes, {sum(r <= 2 for r in ratios)} took at most twice the predicted "
        f"time, and {sum(r > 5 for r in ratios)} over five times. The worst took "
        f"{duration(worst['seconds'])}, {worst['ratio']:.0f} times its prediction: {worst['n']:,} "
        f"rows, {worst['d']} coefficients, "
        + ", ".join(f"{key} {worst[key]}" for key in keys)
        + "."
    )


def sizes():
    records = load("sizes")[1]
    rows = [
        [f"{n:,}"]
        + [
            f"{duration(r['seconds'])}; {duration(r['solve'])}; {duration(r['reference'])} "
            f"({r['peer']}; {abs(r['excess']):.0e})"
            for r in select(records, n=n)
        ]
        for n in distinct(records, "n")
    ]
    counts = distinct(records, "quantiles")
    note = (
        "Each cell has the estimator's time, that of `fqrc.solve`, and then the peer's with its "
        "distance from fqrc's objective."
    )
    return table(["rows", *(f"{count} quantile(s)" for count in counts)], rows) + f"\n\n{note}"


def ties():
    records, rows = load("ties")[1], []
    for kind in distinct(records, "ties"):
        ratios = sorted(r["ratio"] for r in select(records, ties=kind))
        gap = max(r["gap"] for r in select(records, ties=kind))
        rows.append([kind, f"{ratios[len(ratios) // 2]:.1f}", f"{ratios[-1]:.1f}", f"{gap:.0e}"])
    return table(["ties", "median ratio of times", "worst", "largest gap"], rows)


BLOCKS = {"shapes": shapes, "sizes": sizes, "ties": ties}
BLOCKS["verdicts"] = lambda: verdicts(load("timing")[1])
