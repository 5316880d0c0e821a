"""The option that takes the other options of `pivcore piv` from the viewer's settings file."""

from pathlib import Path

import click


def _take_defaults(context: click.Context, option: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    from pivcore.checks import suggestion
    from pivcore.sources.settings_file import read_settings

    saved = read_settings(path)
    if saved.unfinished:
        raise ValueError(f"the work in {path} is not finished. In the viewer: {saved.unfinished}")
    if not saved.piv:
        raise ValueError(f"{path} holds no settings for images. Make some on the viewer's page Images.")
    known = {flag.lstrip("-"): each for each in context.command.params if each is not option for flag in each.opts}
    context.default_map = {}
    for name, value in saved.piv.items():
        if name not in known:
            raise ValueError(f"{path}: '{name}' is no option of 'pivcore piv'. {suggestion(name, known)}")
        parameter, values = known[name], value if isinstance(value, list) else [value]
        words = [each if isinstance(each, bool) else str(each) for each in values]
        several = parameter.multiple or parameter.nargs == -1
        context.default_map[str(parameter.name)] = (
            words if several else words[0] if len(words) == 1 else ",".join(map(str, words))
        )


settings_option = click.option(
    "--settings",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    is_eager=True,
    expose_value=False,
    callback=_take_defaults,
    help="Take IMAGES and the options from the viewer's pivcore-view.json. What is given here overrules it.",
)
