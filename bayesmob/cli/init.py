"""The ``init`` command."""

from pathlib import Path
from typing import Any

import click


@click.command()
@click.argument("path", type=Path, default="study.toml")
@click.option("--mode", type=click.Choice(["bike", "walk"]), default="bike", show_default=True)
@click.option("--counts", multiple=True, metavar="FILE", help="A counter export. Repeatable.")
@click.option("--timezone", metavar="TZ", help="The counters' time zone, such as Europe/Berlin.")
@click.option("--locations", metavar="FILE", help="Where the counters are.")
@click.option("--streets", metavar="FILE", help="Lines, or an OpenStreetMap extract.")
@click.option("--place", metavar="NAME", help="An area to download, in place of --streets.")
@click.option(
    "--activities", multiple=True, metavar="FILE", help="Homes, jobs or shops. Repeatable."
)
@click.option("--tags", is_flag=True, help="Also write the OpenStreetMap tag mapping, to edit.")
def init(path: Path, **options: Any) -> None:
    """Write a commented study file for your own counts and streets.

    PATH is the file, or its folder. Whatever you leave out gets a placeholder.
    """
    from bayesmob.study.template import write_study

    written = write_study(path, **options)
    click.echo(f"Wrote {' and '.join(map(str, written))}. Check the settings, then:")
    click.echo(f'  bayesmob run "{written[0]}" --out results')
