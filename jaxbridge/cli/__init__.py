"""The `jaxbridge` command. Each verb loads what it needs only once its input has been checked."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from jaxbridge._version import __version__
from jaxbridge.cli.terminal import run_and_exit

app = typer.Typer(
    help="Fast, differentiable parameter sweeps for bridges under moving loads.",
    epilog="Exit codes: 0 success; 1 cases failed to compute; 2 bad input; 3 a check, a design or a fit fails.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.", show_default=False)]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: out/STUDY]")]
Device = Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="auto is the best that JAX sees.")]


def _folder(study: Path, out: Path | None) -> Path:
    return Path("out", study.stem) if out is None else out


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxbridge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def run(
    study: StudyFile,
    out: Out = None,
    device: Device = "auto",
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Run the sweep: results.csv, results.nc and plots. After a break, the same command carries on."""
    from jaxbridge.cli import run_command

    run_and_exit(study, lambda: run_command.run(study, _folder(study, out), device, scheduler), saves_work=True)


@app.command()
def modes(study: StudyFile, out: Out = None) -> None:
    """Natural frequencies and mode shapes."""
    from jaxbridge.cli import modes_command

    run_and_exit(study, lambda: modes_command.modes(study, _folder(study, out)))


@app.command()
def history(
    study: StudyFile,
    out: Out = None,
    case: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help='Fix a parameter, as in "speed=250 km/h", or a table\'s row. Repeatable.'
        ),
    ] = None,
    envelopes: Annotated[bool, typer.Option("--envelopes", help="Add the signed envelopes along the deck.")] = False,
    animate: Annotated[bool, typer.Option("--animate", help="Add crossing.gif, and the envelopes.")] = False,
) -> None:
    """The time history and spectrum of one case: the worst of the sweep or the check, unless --case picks another."""
    from jaxbridge.cli import history_command

    run_and_exit(study, lambda: history_command.history(study, _folder(study, out), case or [], envelopes, animate))


@app.command()
def signature(study: StudyFile, out: Out = None) -> None:
    """How strongly the study's trains excite each wavelength, against HSLM-A; and the LIR and DER estimates."""
    from jaxbridge.cli import signature_command

    run_and_exit(study, lambda: signature_command.signature(study, _folder(study, out)))


@app.command()
def design(study: StudyFile, out: Out = None, device: Device = "auto") -> None:
    """Optimise the variables of the study's [design] table: design.json and plots."""
    from jaxbridge.cli import design_command

    run_and_exit(study, lambda: design_command.design(study, _folder(study, out), device))


@app.command()
def fit(study: StudyFile, out: Out = None, device: Device = "auto") -> None:
    """Find the parameters of the study's [fit] table from measured records: fit.json, fit.csv and plots."""
    from jaxbridge.cli import fit_command

    run_and_exit(study, lambda: fit_command.fit(study, _folder(study, out), device))


@app.command()
def check(study: StudyFile, out: Out = None, device: Device = "auto") -> None:
    """The EN 1991-2 verification of railway bridges: report.html, check.xlsx, check.csv and route.csv. It carries on
    after a break.
    """
    from jaxbridge.cli import check_command

    run_and_exit(study, lambda: check_command.check(study, _folder(study, out), device), saves_work=True)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
    check: Annotated[bool, typer.Option("--check", help="Write a railway check with every criterion.")] = False,
) -> None:
    """Write a commented example study: a sweep, or with --check a railway check."""
    from jaxbridge.cli import setup

    run_and_exit(path, lambda: setup.init(path, check))


@app.command()
def doctor(device: Device = "auto") -> None:
    """Show versions, devices and tuning, and check the answers against a closed form."""
    from jaxbridge.cli import setup

    run_and_exit(None, lambda: setup.doctor(device))


def main() -> None:
    try:
        app(prog_name="jaxbridge")
    finally:
        # Spares the interpreter a last search for garbage among all that was imported.
        gc.freeze()
