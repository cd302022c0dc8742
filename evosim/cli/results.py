"""`evosim report` and `evosim export`. Each imports what it needs when it runs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

# Each format's default name, and the suffixes that it may have; a folder needs none.
EXPORTS = {
    "csv": ("export", ()),
    "xlsx": ("export.xlsx", (".xlsx",)),
    "parquet": ("parquet", ()),
    "iamc": ("iamc.csv", (".csv", ".xlsx")),
}
OTHER_FILES = (".pdf", ".png", ".docx", ".xls", ".csv")


def declare_report(parser: ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", help="a run, a sweep, or several runs to compare")
    _declare_output(parser, "the page (default: report.html beside the first path)")


def report(given: Namespace) -> int:
    from evosim.analysis.report.page import page
    from evosim.sweeps.stored import load
    from evosim.trajectory import files

    output = _destination(
        given, given.paths[0], "report.html" if len(given.paths) == 1 else "comparison.html"
    )
    html = page({path: load(path) for path in given.paths})
    files.create(output, [html.encode()], replace=given.force).close()
    print(f"Report: {output}")
    return 0


def declare_export(parser: ArgumentParser) -> None:
    parser.add_argument("path", help="a run or a sweep")
    parser.add_argument(
        "--format",
        choices=EXPORTS,
        help="a folder of csv or parquet files, an xlsx workbook, or one wide iamc table "
        "(default: csv, unless the name ends in .xlsx or .parquet)",
    )
    parser.add_argument(
        "--skip-empty-shipments",
        action="store_true",
        help="leave out the rows of `shipments` in which a firm sends nothing along a link",
    )
    names = ", ".join(name for name, _ in EXPORTS.values())
    _declare_output(parser, f"the folder or file (default, beside the path: {names})")


def export(given: Namespace) -> int:
    from evosim.analysis.exporting import writers
    from evosim.errors import TrajectoryError
    from evosim.sweeps.stored import load

    suffix = given.output.suffix.lower() if given.output else ""
    form = given.format or {".xlsx": "xlsx", ".parquet": "parquet"}.get(suffix, "csv")
    name, suffixes = EXPORTS[form]
    if suffixes:
        kind = f"a {' or '.join(suffixes)} file"
        fits = suffix in suffixes or not given.output
    else:
        kind = f"a folder of {form} files"
        is_named_as_file = suffix in (*OTHER_FILES, ".xlsx", ".parquet")
        fits = not is_named_as_file or (form == "parquet" and suffix == ".parquet")
    if not fits:
        raise TrajectoryError(
            f"The format {form} is {kind}, so it cannot write {given.output}. "
            "Choose another name, or another --format."
        )
    destination = _destination(given, given.path, name)
    for path in writers.export(load(given.path), destination, form, given.skip_empty_shipments):
        print(f"Wrote {path}")
    return 0


def _declare_output(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("-o", "--output", type=Path, help=what)
    parser.add_argument("--force", action="store_true", help="replace it if it exists")


def _destination(given: Namespace, source: str, name: str) -> Path:
    from evosim.errors import TrajectoryError
    from evosim.sweeps.stored import locate

    found = locate(source)
    output = given.output or (found.parent if isinstance(found, Path) else found.path) / name
    if output.suffix in (".nc", ".json"):
        raise TrajectoryError(f"{output} is named like a result. Choose another name.")
    if name.endswith(".html") and output.suffix in OTHER_FILES:
        raise TrajectoryError(f"This command writes a .html page, so it cannot write {output}.")
    if (any(output.iterdir()) if output.is_dir() else output.exists()) and not given.force:
        raise TrajectoryError(f"{output} already exists. Choose another with -o, or add --force.")
    return output
