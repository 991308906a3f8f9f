"""The ``bayesmob`` command. It only parses and prints."""

import sys
import warnings

import click

from bayesmob import __version__
from bayesmob.cli.counts import counts
from bayesmob.cli.init import init
from bayesmob.cli.studies import demo, place, run, split, validate
from bayesmob.errors import BayesmobWarning, InputError


@click.group(
    commands=[demo, counts, split, init, run, validate, place],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def bayesmob() -> None:
    """Say why people travel, how many trips that makes, and how sure we are."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake gives one message on stderr and exit code 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayesmobWarning)
        warnings.showwarning = _show_warning
        try:
            bayesmob.main(arguments, prog_name="bayesmob")
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)
        except OSError as error:
            click.echo(f"Error: {error}. Check the path, its permissions and the disk.", err=True)
            sys.exit(2)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    click.echo(f"Warning: {message}", err=True)
