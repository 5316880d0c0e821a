"""`pivcore view`."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import click


@click.command("view", short_help="Go from images or vector files to forces in the browser.")
@click.argument("path", default=".", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder to save in.  [default: that of PATH, or the working folder if it cannot be written]",
)
@click.option(
    "--allow",
    "allowed",
    multiple=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A further folder that may be read, such as one that a campaign's table or a link leads to.",
)
@click.option("--port", type=click.IntRange(1, 65535), help="A fixed port, to forward it.  [default: any free one]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(path: Path, output: Path | None, allowed: tuple[Path, ...], port: int | None, no_browser: bool) -> None:
    """Open PATH in the browser: a folder of images or of vector files, one such file, or a campaign.

    The viewer answers only on this computer, and only under the address that it prints. It needs no network.
    Your work is kept in pivcore-view.json, which 'pivcore piv --settings' takes too.

    \b
    pivcore view run1/
    pivcore view campaign.toml --port 8050 --no-browser    # then: ssh -L 8050:127.0.0.1:8050 this-computer
    """
    if not (find_spec("panel") and find_spec("bokeh")):
        raise RuntimeError("the viewer needs Panel and Bokeh. Install them with: pip install 'pivcore[view]'")
    import asyncio

    from pivcore.viewer.server import serve
    from pivcore.viewer.workspace import Workspace

    workspace = Workspace(path, output, allowed)

    def tell(url: str) -> None:
        click.echo(f"Viewing {workspace.folder}; files are saved in {workspace.output}.\nOpen {url}\nCtrl-C ends it.")

    with suppress(KeyboardInterrupt):
        asyncio.run(serve(workspace, port=port or 0, browser=not no_browser, tell=tell))
