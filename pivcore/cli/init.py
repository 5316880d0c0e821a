"""`pivcore init`."""

from pathlib import Path

import click


@click.command("init", short_help="Start a campaign: commented settings and a table of recordings.")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
@click.option(
    "--from",
    "pattern",
    metavar="PATTERN",
    help="Fill the table from the recordings' names within FOLDER, like 'station_{station}/view_{view}/phase_{phase}'. "
    "It may also hold {azimuth}, {x}, {y} and *.",
)
@click.option("--phase-step", type=float, metavar="DEGREES", help="The azimuth between phases, for --from; 1 if unset.")
@click.option(
    "--example",
    type=click.Choice(["thesis"]),
    help="thesis: the 28 camera positions of Castelein (2015), with a traverse origin and a mirrored station.",
)
@click.option("--force", is_flag=True, help="Replace the two files if they exist.")
def command(folder: Path, pattern: str | None, phase_step: float | None, example: str | None, force: bool) -> None:
    """Write campaign.toml, with every setting explained, and recordings.csv into FOLDER (by default this one)."""
    from pivcore.campaign.from_folders import table_from_folders
    from pivcore.campaign.template import starting_files
    from pivcore.io import atomic_write, write_table
    from pivcore.notes import assumption_block
    from pivcore.paths import check_outputs

    if folder.suffix == ".toml" and not folder.exists():
        raise click.UsageError(f"{folder} is named like a file. Give the folder that campaign.toml should go in.")
    if pattern is not None and example:
        raise click.UsageError("--from and --example both fill the table. Leave one out.")
    if phase_step is not None and pattern is None:
        raise click.UsageError("--phase-step spaces the phases that --from finds. Give that too.")
    files = {folder / name: text for name, text in starting_files(thesis=example == "thesis").items()}
    settings, table = files
    check_outputs(files, inputs=(), force=force)
    todo = "Put your values in both"
    if pattern is not None:
        columns, assumed = table_from_folders(pattern, folder, phase_step)
        write_table(table, columns)
        del files[table]
        views = len(set(zip(columns["station"], columns["view"])))
        click.echo(f"Found {len(columns['files'])} recordings at {len(set(columns['station']))} station(s).")
        if assumed:
            click.echo(assumption_block(assumed))
        places = f", and x and y in one row of each view ({views} in all)" if "" in columns["x"] + columns["y"] else ""
        todo = f"Put your values in the settings{places}"
    for path, text in files.items():
        with atomic_write(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {settings} and {table}. {todo}, then: pivcore run {settings} --check")
