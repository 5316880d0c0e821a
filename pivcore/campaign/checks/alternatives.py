"""The other settings that a user may have meant: what each does to a station, and what to enter for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from pivcore.campaign.checks.blank import best_place, most_on_vectors, on_vectors
from pivcore.campaign.checks.layout import Layout
from pivcore.campaign.checks.overlaps import MOST_MISMATCH, best_scale, rescaled
from pivcore.campaign.checks.sketch import Station, ViewSketch
from pivcore.campaign.sections import toml_value
from pivcore.campaign.settings import Campaign
from pivcore.geometry.azimuth import wrapped
from pivcore.stitching import CameraSettings, View

SCALE_STEPS = 18  # either way from a first guess: a factor of 2
SEARCHED = 1.7  # a first guess within this factor of an earlier one has been searched with it
WIDTH_OVER_SPACING = 1.5  # of views that overlap by a third, for a first guess of the scale
WILDEST = 1e7  # factor on the scale: no slip of units is greater
SEARCH = 2.5  # chords from a first guess, within which the blade's blank is looked for
MOST_SWAPPED = 6  # the worst matched views, among which swaps are tried
ROUND_ANGLE = 90  # degrees: other conventions for the azimuth's zero differ by multiples of this

Change = Callable[[Station], Station]


@dataclass(frozen=True)
class Alternative:
    """`cure` tells the user what to enter, and `change` makes a station what it would then be."""

    cure: str
    change: Change
    moves_blade: bool = False  # to a place chosen from the data, where a free vortex could pass for it

    def with_also(self, other: "Alternative") -> "Alternative":
        return Alternative(f"{self.cure}, and {other.cure}", lambda station: other.change(self.change(station)))


def has_images(campaign: Campaign) -> bool:
    return any(recording.kind == "images" for recording in campaign.recordings)


def orientations(campaign: Campaign) -> Iterator[Alternative]:
    """Yield the seven other ways in which a picture can lie."""
    camera = campaign.camera
    below: dict[str, Any] = {"seen_from_below": not camera.seen_from_below}
    flip_x: dict[str, Any] = {"flip_x": not camera.flip_x}
    turned: list[dict[str, Any]] = [{"rotation": wrapped(camera.rotation + angle)} for angle in (90, 270, 180)]
    for settings in (below, flip_x, *turned, below | turned[0], below | turned[1]):
        matrix = _axes(camera, settings) @ _axes(camera, {}).T
        lines = " and ".join(f"{name} = {toml_value(value)}" for name, value in settings.items())
        if np.allclose(matrix, matrix.round()):  # a flip of a camera at an odd angle is no change of the grid's axes
            yield Alternative(f"set {lines} in [camera]", partial(_oriented, matrix.round()))


def _axes(camera: CameraSettings, changes: dict[str, Any]) -> np.ndarray:
    """Return the matrix from the picture's right and up to x and y."""
    settings = {name: getattr(camera, name) for name in ("seen_from_below", "flip_x", "flip_y", "rotation")}
    view = View(CameraSettings(pixels_per_mm=1e-3, **settings | changes), image_shape=(1, 1))
    return np.array(view.to_turbine([1, 0], [0, -1]))


def _oriented(matrix: np.ndarray, station: Station) -> Station:
    factor, mirror = complex(*matrix[:, 0]), bool(np.linalg.det(matrix) < 0)
    return station.with_views(
        lambda view: view.placed(view.centre, factor.conjugate() if view.mirrored else factor, mirror=mirror)
    )


def signs(campaign: Campaign) -> Iterator[Alternative]:
    """Yield the ways in which vectors can point wrongly on a grid that is right."""

    def with_velocity(change: Callable[[np.ndarray], np.ndarray]) -> Change:
        return lambda station: station.with_planes(lambda plane: replace(plane, velocity=change(plane.velocity)))

    if has_images(campaign):
        cure = "swap the two frames of each pair, by renaming the files: the later one is read first"
        yield Alternative(cure, with_velocity(np.negative))
    else:
        cure = "export the vectors with u and v reversed: the two frames of each pair were swapped"
        yield Alternative(cure, with_velocity(np.negative))
        yield Alternative("export the vectors with the sign of v reversed", with_velocity(np.conj))
        yield Alternative("export the vectors with the sign of u reversed", with_velocity(lambda w: -w.conj()))


def sense(campaign: Campaign) -> Alternative:
    other: Any = "clockwise" if campaign.rotor.sense > 0 else "counterclockwise"
    return Alternative(
        f'set rotation = "{other}" in [rotor], the sense of rotation seen from above',
        lambda station: replace(station, rotor=replace(station.rotor, rotation=other)),
    )


def traverse_axes(campaign: Campaign) -> Iterator[Alternative]:
    """Yield the other ways to read the columns x and y."""
    origin = complex(*campaign.camera.traverse_origin)

    def reading(change: Callable[[complex], complex]) -> Change:
        def moved(view: ViewSketch) -> ViewSketch:
            stood = origin + change((view.centre.conjugate() if view.mirrored else view.centre) - origin)
            return view.placed(stood.conjugate() if view.mirrored else stood)

        return lambda station: station.with_views(moved)

    for cure, change in (
        ("reverse the sign of the column y", lambda z: z.conjugate()),
        ("reverse the sign of the column x", lambda z: -z.conjugate()),
        ("reverse the signs of the columns x and y", lambda z: -z),
        ("swap the columns x and y", lambda z: 1j * z.conjugate()),
    ):
        yield Alternative(f"{cure} in the table", reading(change))


def scale_cure(campaign: Campaign, factor: float) -> str:
    """Say how to make all lengths in the views `factor` times as great."""
    if has_images(campaign) and campaign.camera.pixels_per_mm:
        return f"set pixels_per_mm = {campaign.camera.pixels_per_mm / factor:.3g} in [camera]"
    if has_images(campaign):
        return f"calibrate again in the light sheet, since the scale must make lengths {factor:.3g} times as great"
    return f"mend the scale of the vector files, whose lengths must be {factor:.3g} times as great"


def scales(campaign: Campaign, stated: Layout) -> Iterator[Alternative]:
    """Yield the scales at which the views match, near the stated one and near what the wind or their spacing asks."""
    station = stated.station
    by_wind = campaign.flow.free_stream / (stated.found_wind.speed + 1e-300)
    if len(station.views) == 1:
        if not stated.found_wind.allows(campaign.flow.free_stream):
            yield Alternative(f"{scale_cure(campaign, by_wind)}, roughly", partial(rescaled, factor=by_wind))
        return
    if stated.overlaps <= 1:
        return
    first, *others = station.views
    by_spacing = (
        WIDTH_OVER_SPACING * min(abs(view.centre - first.centre) for view in others) / np.ptp(first.planes[0].x)
    )
    tried: list[float] = []
    for start in (by_wind, 1.0, by_spacing):
        if 1 / WILDEST < start < WILDEST and all(abs(np.log(start / other)) > np.log(SEARCHED) for other in tried):
            tried.append(start)
            factor, left = best_scale(station, start, SCALE_STEPS)
            if left < MOST_MISMATCH:
                yield Alternative(scale_cure(campaign, factor), partial(rescaled, factor=factor))
                return


def with_azimuths(station: Station, change: Callable[[float], float]) -> Station:
    def renumbered(view: ViewSketch) -> ViewSketch:
        planes = [replace(plane, azimuth=change(plane.azimuth)) for plane in view.planes]
        return replace(view, planes=tuple(sorted(planes, key=lambda plane: plane.azimuth)))

    return replace(station.with_views(renumbered), azimuth=change(station.azimuth))


def azimuth_cure(degrees: float) -> str:
    amount = f"{abs(degrees):.0f}" if abs(degrees) > 5 else f"{abs(degrees):.1f}"
    change = f"add about {amount} degrees to" if degrees > 0 else f"take about {amount} degrees from"
    return f"{change} the columns station and azimuth (the azimuth is zero where the blade heads into the wind)"


def places(campaign: Campaign, stated: Layout) -> list[Alternative]:
    """Return the settings that would bring the blade to the flow that it makes, and there into a blank."""
    if not (found := stated.found_travel):
        return []
    station = stated.station
    moves = [
        _other_zero(station, found.clearest),
        *_counted_backward(campaign, stated),
        *_other_radius(station, found.busiest),
        _other_origin(campaign, station, found.busiest),
    ]
    amid_views = complex(np.mean([view.centre for view in station.views]))
    if abs(amid_views - found.busiest) > SEARCH * campaign.rotor.chord:  # a vortex may outshine the blade
        moves.append(_other_origin(campaign, station, amid_views))
    return [replace(each, moves_blade=True) for each in moves]


def _offsets(station: Station) -> np.ndarray:
    """Return the distances from a first guess at which the blade's blank is looked for, in m."""
    return np.linspace(-SEARCH, SEARCH, 101) * station.rotor.chord


def _turn_to(station: Station, place: complex, convention: float) -> float:
    """Return the degrees by which the blade must go on to lie near `place`, and in a blank if there is one.

    Another convention would ask for `convention` degrees, give or take quarter turns. That is preferred if it is near.
    """
    rotor = station.rotor
    guess = rotor.sense * float(np.degrees(np.angle(place / station.blade_middle(station.azimuth))))
    turn = (best_place(station, turns=guess + np.degrees(_offsets(station) / rotor.radius)) or (guess, 0))[0]
    plain = convention + ROUND_ANGLE * round((turn - convention) / ROUND_ANGLE)
    is_near = np.radians(abs(plain - turn)) * rotor.radius < rotor.chord
    fitted, rounded = np.add(*on_vectors(station, turns=[turn, plain]))
    return plain if is_near and plain and rounded <= fitted + most_on_vectors(station) else turn


def _other_zero(station: Station, place: complex) -> Alternative:
    turn = _turn_to(station, place, 0.0)
    return Alternative(azimuth_cure(turn), partial(with_azimuths, change=lambda old: old + turn))


def _counted_backward(campaign: Campaign, stated: Layout) -> Iterator[Alternative]:
    station, rotor = stated.station, campaign.rotor
    backward = replace(stated, station=with_azimuths(station, lambda old: 2 * station.azimuth - old))
    if not backward.found_travel:
        return
    turn = _turn_to(station, backward.found_travel.clearest, -2 * station.azimuth)
    total = 2 * station.azimuth + turn
    if len(campaign.stations) > 1 or abs(np.radians(turn)) * rotor.radius > rotor.chord:  # else phases are reversed
        yield Alternative(
            f"count the azimuth in the sense of rotation: enter {round(total) % 360} less each "
            "value in the columns station and azimuth",
            partial(with_azimuths, change=lambda old: total - old),
        )


def _other_radius(station: Station, place: complex) -> Iterator[Alternative]:
    rotor = station.rotor
    outward = -complex(*rotor.inward(station.azimuth))
    farther = (abs(place) - rotor.radius) * outward
    farther = (best_place(station, shifts=farther + _offsets(station) * outward) or (0, farther))[1]
    if (radius := rotor.radius + (farther / outward).real) > rotor.chord:
        yield Alternative(f"set radius = {radius:.2g} in [rotor], roughly", partial(_with_radius, radius))


def _other_origin(campaign: Campaign, station: Station, place: complex) -> Alternative:
    guess, offsets = place - station.blade_middle(station.azimuth), _offsets(station)[::2]
    shift = -(best_place(station, shifts=guess + offsets + 1j * offsets[:, None]) or (0, guess))[1]
    shift = shift.conjugate() if station.views[0].mirrored else shift
    origin = complex(*campaign.camera.traverse_origin) + shift
    return Alternative(
        f"set traverse_origin = [{origin.real:.2f}, {origin.imag:.2f}] in [camera], roughly",
        lambda each: each.with_views(lambda v: v.placed(v.centre + (shift.conjugate() if v.mirrored else shift))),
    )


def _with_radius(radius: float, station: Station) -> Station:
    return replace(station, rotor=replace(station.rotor, radius=radius))


def of_campaign(campaign: Campaign, stated: Layout) -> list[Alternative]:
    """Return the single changes that would hold for every station, of which `stated` is one that does not fit."""
    discrete = [sense(campaign), *orientations(campaign), *signs(campaign), *traverse_axes(campaign)]
    if (half := campaign.rotor.radius / 2) > campaign.rotor.chord:
        discrete.append(Alternative(f"set radius = {half:g} in [rotor], not the diameter", partial(_with_radius, half)))
    return [*discrete, *scales(campaign, stated), *places(campaign, stated)]


def of_two_settings(campaign: Campaign) -> list[Alternative]:
    """Return the pairs of discrete changes, for when no single one fits."""
    groups = [list(orientations(campaign)), list(signs(campaign)), [sense(campaign)], list(traverse_axes(campaign))]
    return [one.with_also(other) for first, second in combinations(groups, 2) for one in first for other in second]


def of_station(campaign: Campaign, stated: Layout) -> Iterator[Alternative]:
    """Yield the slips in one station's rows of the table."""
    station = stated.station
    rows, mirrored = f"the rows of station {station.azimuth:g}", station.views[0].mirrored
    if mirrored or len(campaign.stations) > 1:  # else the sense of rotation says the same
        yield Alternative(
            f"set mirrored = {'no' if mirrored else 'yes'} in {rows}",
            lambda each: each.with_views(lambda view: view.placed(view.centre.conjugate(), mirror=True)),
        )
    ends = [plane.azimuth for plane in station.planes]
    yield Alternative(
        f"reverse the order of the phases in {rows}: the files of the earliest azimuth are those of the latest",
        partial(with_azimuths, change=lambda old: min(ends) + max(ends) - old),
    )
    if stated.overlaps > 1:
        worst = sorted(np.argsort(-np.nan_to_num(stated.mismatches, nan=np.inf))[:MOST_SWAPPED].tolist())
        for a, b in combinations(worst, 2):
            names = " and ".join(station.views[view].planes[0].attrs["label"] for view in (a, b))
            yield Alternative(f"give the views of {names} each other's x and y, in all phases", partial(_swapped, a, b))


def _swapped(a: int, b: int, station: Station) -> Station:
    views = list(station.views)
    views[a], views[b] = views[a].placed(views[b].centre), views[b].placed(views[a].centre)
    return replace(station, views=tuple(views))
