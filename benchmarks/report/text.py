"""Markdown tables that also read well in a terminal."""

METHODS = {
    "flopt": "FLopt",
    "faopt": "FAopt",
    "uniform": "Unif",
    "two-step": "Two-step",
    "one-pass": "One-pass",
    "full": "Full",
}


def table(header, rows):
    cells = [list(map(str, row)) for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def select(records, **wanted):
    return [record for record in records if all(record.get(k) == v for k, v in wanted.items())]


def distinct(records, key):
    return list(dict.fromkeys(record[key] for record in records))


def duration(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def verdict(met):
    return "met" if met else "**missed**"
