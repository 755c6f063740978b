"""The files of results that a study asks for."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbridge.cli.terminal import say
from jaxbridge.study.study_file import FILES

if TYPE_CHECKING:
    import xarray

# None, if the study leaves the choice open.
Files = tuple[str, ...] | None
_LIBRARIES = {"csv": "jaxbridge.study.writers", "netcdf": "jaxbridge.study.writers", "plots": "jaxbridge.plots.figures"}


def libraries_for(files: Files) -> list[str]:
    return list(dict.fromkeys(_LIBRARIES[name] for name in files or FILES))


def write_results(folder: Path, results: "xarray.Dataset", study: str, files: Files, stem: str = "results") -> None:
    from jaxbridge.study.writers import MOST_CSV_ROWS, write_netcdf, write_results_csv

    if "netcdf" in (files or FILES):
        write_netcdf(folder / f"{stem}.nc", results.assign_attrs(study=study))
    rows = results["status"].size * results.sizes["time" if "time" in results.dims else "at"]
    if files is None and rows > MOST_CSV_ROWS:
        say(f'{stem}.csv is left out: it would have {rows:,} rows. To have it, list "csv" in files, under [output].')
    elif "csv" in (files or FILES):
        write_results_csv(folder / f"{stem}.csv", results)


def report_statistics(
    folder: Path, results: "xarray.Dataset", asked: dict[str, Any], study: str, files: Files
) -> "xarray.Dataset":
    """The statistics of a sweep over distributions, which are also printed and written."""
    from jaxbridge.report.statistics_summary import summarise_statistics
    from jaxbridge.study.statistics_files import write_statistics_csv
    from jaxbridge.study.writers import write_netcdf
    from jaxbridge.uncertainty.statistics import statistics

    found = statistics(results, **asked)
    say(*summarise_statistics(found))
    if "netcdf" in (files or FILES):
        write_netcdf(folder / "statistics.nc", found.assign_attrs(study=study))
    if "csv" in (files or FILES):
        write_statistics_csv(folder, found)
    return found


def write_plots(folder: Path, found: Any, files: Files) -> None:
    if "plots" in (files or FILES):
        from jaxbridge.plots.figures import plot

        plot(found, folder)
