"""The widgets. Each belongs to a part of a page, whose state is kept in the settings file."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import panel as pn

from pivcore.viewer.layout import WIDE
from pivcore.viewer.work import Work

Action = Callable[[], None]
STEP_LOOKS = {"color": "primary", "variant": "outline"}


class Tab(Protocol):
    """What controls need of a `Session`."""

    work: Work
    parts: list["Controls"]

    def queued(self, action: Action | None) -> Callable[[Any], None]: ...


class _Kept(NamedTuple):
    get: Callable[[], Any]
    put: Callable[[Any], None]
    default: Any


def offer(select: pn.widgets.Select, names: Sequence[str], chosen: str | None = None) -> None:
    """Give a list new entries, and keep its choice if that is still among them."""
    wanted = chosen or select.value
    select.param.update(options=list(names), value=wanted if wanted in names else next(iter(names), None))


def number_in(box: pn.widgets.TextInput) -> float | None:
    """Return what was typed into a box for a number, or None if it is empty."""
    if not box.value.strip():
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(box.value.replace(",", "."))):
            return number
    raise ValueError(f"'{box.value}' under \"{box.label}\" is no number. Write it like 0.02 or 80e-6.")


class Controls:
    """The widgets of one part of a page. The names of the part and of each widget are those in the settings file.

    Each widget calls `changed` when the user has changed it, but not when the viewer has.
    """

    def __init__(self, session: Tab, name: str) -> None:
        self.name, self.place = name, name
        self.widgets: list[pn.widgets.Widget] = []
        self._session = session
        self._kept: dict[str, _Kept] = {}
        session.parts.append(self)

    def keep(self, name: str, get: Callable[[], Any], put: Callable[[Any], None]) -> None:
        """Keep a value of JSON's types, and put back the one that was kept before."""
        self._kept[name] = _Kept(get, put, get())
        if name in self._saved():
            self._restore(name)

    def store(self) -> None:
        """Hand the values that are not the defaults to the shared work."""
        now = {name: value for name, kept in self._kept.items() if (value := kept.get()) != kept.default}
        self._session.work.parts[self.place] = now

    def switch(self, key: str, **defaults: Any) -> None:
        """Show the state that this part has for a folder or a set of images."""
        place = f"{self.name} of {key}"
        if place != self.place:
            if self.place != self.name:
                self.store()
            self.place = place
            self._kept |= {name: self._kept[name]._replace(default=value) for name, value in defaults.items()}
            for name in self._kept:
                self._restore(name)

    def _saved(self) -> dict[str, Any]:
        return self._session.work.parts.get(self.place, {})

    def _restore(self, name: str) -> None:
        kept = self._kept[name]
        try:
            kept.put(self._saved().get(name, kept.default))
        except (ValueError, TypeError, KeyError):  # the file was edited, or what it names is gone
            kept.put(kept.default)

    def _add(self, name: str, widget: Any, changed: Action | None, put: Callable[[Any], None] | None = None) -> Any:
        self.keep(name, lambda: widget.value, put or (lambda value: setattr(widget, "value", value)))
        return self._watched(widget, changed)

    def _watched(self, widget: Any, changed: Action | None) -> Any:
        widget.param.watch(self._session.queued(changed), "value")
        self.widgets.append(widget)
        return widget

    def _one_of(self, name: str, widget: Any, changed: Action | None) -> Any:
        return self._add(
            name, widget, changed, lambda value: setattr(widget, "value", widget.values[widget.values.index(value)])
        )

    def button(self, label: str, action: Action, **looks: Any) -> pn.widgets.Button:
        self.widgets.append(pn.widgets.Button(label=label, on_click=self._session.queued(action), **WIDE | looks))
        return self.widgets[-1]

    def choice(self, name: str, options: Sequence[str], changed: Action | None, **looks: Any) -> Any:
        """Return buttons in a row, of which one is down."""
        return self._one_of(name, pn.widgets.RadioButtonGroup(options=list(options), **WIDE | looks), changed)

    def select(
        self,
        name: str,
        label: str,
        options: Sequence[str] | Mapping[str, str],
        changed: Action | None,
        value: str | None = None,
    ) -> Any:
        """Return a list to choose from. One without options gets them later, by `offer`."""
        widget = pn.widgets.Select(
            label=label, options=dict(options) if isinstance(options, Mapping) else list(options), **WIDE
        )
        if options:
            widget.value = value or widget.value
            return self._one_of(name, widget, changed)
        return self._add(name, widget, changed, lambda value: offer(widget, [] if value is None else [str(value)]))

    def text(self, name: str, label: str, changed: Action | None, value: str = "", **looks: Any) -> Any:
        """Return a box for words, or for a number that `number_in` reads."""
        widget = pn.widgets.TextInput(label=label, value=value, **WIDE | looks)
        return self._add(name, widget, changed, lambda value: setattr(widget, "value", str(value)))

    def count(self, name: str, label: str, changed: Action | None, **looks: Any) -> Any:
        """Return a box for a whole number from 1, which may be empty."""
        return self._add(name, pn.widgets.IntInput(label=label, value=None, start=1, **WIDE | looks), changed)

    def tick(self, name: str, label: str, changed: Action | None, ticked: bool = False, **looks: Any) -> Any:
        """Return a box whose value is an empty list unless it is ticked. A `Checkbox`'s label takes no clicks."""
        widget = pn.widgets.CheckBoxGroup(options=[label], value=[label] * ticked, **WIDE | looks)
        self.keep(name, lambda: bool(widget.value), lambda value: setattr(widget, "value", [label] * bool(value)))
        return self._watched(widget, changed)
