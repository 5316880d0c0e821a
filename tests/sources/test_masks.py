from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from pivcore import Flag, make_field, read_field, write_field
from pivcore.io.zero_fill import without_zero_fill
from pivcore.sources.field_masks import FieldMask
from pivcore.sources.masks import read_mask_file
from pivcore.sources.pairing import Selection
from pivcore.sources.pairs import open_pairs
from pivcore.sources.vectors import Reading, open_vectors
from tests.campaign.support import frames

SHAPE = (32, 32)
BODY = np.zeros(SHAPE, bool)
BODY[4:12, 10:20] = True


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def square(left):
    return np.array([[0.0, 4], [4, 4], [4, 8], [0, 8]]) + np.array([left, 0])


def left_edges(mask, pairing="consecutive", count=6, **selection):
    """Return the first masked column of each pair of a film."""
    tifffile.imwrite("film.tif", np.stack(frames(range(count), size=32)), photometric="minisblack")
    pairs = open_pairs([Path("film.tif")], pairing, "", [Path(mask)], Selection(**selection))
    assert not pairs.warnings
    return [np.reshape(pairs.mask_of(name), (-1, *SHAPE)).any(axis=(0, 1)).argmax() for name in pairs.names]


def old_pivlab(lefts):
    xs, ys = np.empty((2, 1, len(lefts)), object)
    for at, left in enumerate(lefts):
        corners = square(left) + 1 if left else np.empty((0, 2))
        xs[0, at], ys[0, at] = corners[:, :1], corners[:, 1:]
    savemat("mask.mat", {"maskiererx": xs, "maskierery": ys})
    return "mask.mat"


@pytest.mark.parametrize(
    ("lefts", "options", "wanted"),
    [
        ([2, 2, 9, 9, 20, 20], {}, [2, 9, 20]),
        ([2, 2, 0, 0, 20, 20, 5, 5], {}, [2, 0, 20]),
        ([2, 0, 9, 0, 20, 0], {}, [2, 9, 20]),
        ([7, 7, 0, 0], {}, [7, 7, 7]),
        ([2, 2, 9, 9, 20, 20], {"frames": (3, 6)}, [9, 20]),
        ([2, 2, 9, 9, 20, 20], {"pairing": "sliding", "count": 4}, [2, 9, 20]),
        ([2, 4, 6, 8, 10, 12], {"pairing": "sliding", "lag": 2}, [2, 4, 6, 8]),
    ],
)
def test_each_pair_gets_its_pivlab_mask(lefts, options, wanted):
    assert left_edges(old_pivlab(lefts), **options) == wanted


def test_a_moving_mask_must_fit_the_pairs():
    with pytest.raises(ValueError, match=r"10 masks.*3 pairs"):
        left_edges(old_pivlab(range(1, 11)))
    with pytest.raises(ValueError, match="10 masks"):
        read_mask_file("mask.mat", SHAPE)


def test_the_shapes_of_a_newer_pivlab():
    shapes = {"polygon": square(2) + 1, "rectangle": np.array([[10.0, 5, 4, 4]]), "circle": np.array([[24.0, 9, 3.5]])}
    cells = np.empty((1, 3), object)
    for at, (kind, place) in enumerate(shapes.items()):
        cells[0, at] = np.empty((1, 2), object)
        cells[0, at][0, 0], cells[0, at][0, 1] = f"ROI_object_{kind}", place
    savemat("mask.mat", {"masks_in_frame": cells})
    assert left_edges("mask.mat") == [2, 9, 20]


def test_a_table_with_a_frame_column():
    rows = [f"{frame},{x},{y}" for frame, left in ((1, 2), (3, 20)) for x, y in square(left)]
    Path("mask.csv").write_text("\n".join(["frame,x,y", *rows]))
    assert left_edges("mask.csv") == [2, 0, 20]


@pytest.mark.parametrize("between", ["", ",", "# the other body"])
def test_polygons_that_an_empty_row_parts_are_not_joined(between):
    one, other = ([f"{x},{y}" for x, y in square(left)] for left in (2, 20))
    Path("mask.csv").write_text("\n".join(["x,y", *one, between, *other]))
    with pytest.raises(ValueError, match="line 7: it is not clear"):
        read_mask_file("mask.csv", SHAPE)
    Path("mask.csv").write_text("\n".join(["x,y", *one, one[0], between, *other, other[0]]))
    assert read_mask_file("mask.csv", SHAPE).sum() == 2 * 25


@pytest.mark.parametrize(("paint", "ground"), [(0, 0), (0, 255), (255, 255), (255, 0), (90, 255)])
@pytest.mark.parametrize("name", ["rgba.png", "grey.png", "rgba.tif"])
def test_paint_on_a_transparent_ground_is_the_mask(name, paint, ground):
    grey = np.where(BODY, paint, ground)
    planes = [grey] * (1 if name == "grey.png" else 3) + [BODY * 200]
    Image.fromarray(np.dstack(planes).astype("u1")).save(name)
    np.testing.assert_array_equal(read_mask_file(name, SHAPE), BODY)


def test_black_stays_measured_beside_white_paint():
    opaque = np.pad(np.ones((28, 28)), 2)
    Image.fromarray((255 * np.dstack([BODY, opaque])).astype("u1")).save("mask.png")
    np.testing.assert_array_equal(read_mask_file("mask.png", SHAPE), BODY)


def test_a_mask_that_hides_nothing_is_named():
    tifffile.imwrite("film.tif", np.stack(frames([0, 1], size=32)))
    tifffile.imwrite("none.tif", np.zeros(SHAPE, "u1"))
    (note,) = open_pairs([Path("film.tif")], "auto", "", [Path("none.tif")]).warnings
    assert (note.code, "none.tif" in note.message) == ("empty-mask", True)
    with pytest.warns(UserWarning, match="hides nothing"):
        read_mask_file("none.tif", SHAPE)
    Path("metres.csv").write_text("x,y\n-0.01,-0.01\n0.02,-0.01\n0,0.03\n")
    with pytest.raises(ValueError, match="cover no pixel"):
        read_mask_file("metres.csv", SHAPE)


def stream(units="m", step=0.001):
    axis, speed = step * np.arange(32), np.ones(SHAPE)
    return make_field(axis, axis, speed, 0 * speed, length_units=units, velocity_units="px" if units == "px" else "m/s")


def corners(heading, scale):
    rows = scale * np.array([[9.5, 3.5], [19.5, 3.5], [19.5, 11.5], [9.5, 11.5]])
    np.savetxt("mask.csv", rows, delimiter=",", header=heading, comments="")
    return Path("mask.csv")


@pytest.mark.parametrize(("heading", "scale"), [("x [mm],y [mm]", 1), ("x [m],y [m]", 1e-3), ("x,y", 1e-3)])
def test_polygons_mask_vector_files(heading, scale):
    write_field(stream(), "field.nc")
    fields = open_vectors("field.nc", Reading(mask=corners(heading, scale)))
    ((_, field),) = fields.read()
    np.testing.assert_array_equal([field.flag == Flag.MASKED, field.u.isnull()], [BODY, BODY])
    assert not fields.warnings


def test_pictures_mask_vector_files():
    tifffile.imwrite("vectors.tif", BODY.astype("u1"))
    np.testing.assert_array_equal(FieldMask(Path("vectors.tif")).apply(stream()).u.isnull(), BODY[::-1])
    tifffile.imwrite("pixels.tif", np.kron(BODY, np.ones((4, 4), "u1")))
    np.testing.assert_array_equal(FieldMask(Path("pixels.tif")).apply(stream("px", 4)).u.isnull(), BODY)
    with pytest.raises(ValueError, match="fits neither"):
        FieldMask(Path("pixels.tif")).apply(stream())


def test_polygons_in_other_units_than_the_vectors_are_named():
    for heading, words in (("x,y", "states no unit"), ("x [px],y [px]", "is in px")):
        with pytest.raises(ValueError, match=words):
            FieldMask(corners(heading, 1)).apply(stream())
    write_field(stream(), "field.nc")
    (note,) = open_vectors("field.nc", Reading(mask=corners("x [mm],y [mm]", -1))).warnings
    assert note.code == "empty-mask"


def test_zeros_for_a_body_a_shadow_or_a_rejected_vector_are_missing():
    field, filled = stream(), BODY.copy()
    filled[:4, 14] = filled[25, 25] = True
    field["u"].values[filled] = 0
    np.testing.assert_array_equal(without_zero_fill(field).flag == Flag.MASKED, filled)
    columns = [part.ravel() for part in (*np.meshgrid(field.x, field.y), field.u.values, field.v.values)]
    np.savetxt("f.csv", np.column_stack(columns), delimiter=",", header="x [m],y [m],u [m/s],v [m/s]", comments="")
    np.testing.assert_array_equal(read_field("f.csv").u.isnull(), filled)


X, Y = np.meshgrid(*[np.arange(-16.0, 17)] * 2)
TRUE_ZEROS = {
    "stagnation point": (X, -Y),
    "vortex centre": (-Y, X),
    "shear": (Y, 0 * X),
    "channel walls": (256 - Y**2, 0 * X),
    "jet in still fluid, rounded": (np.round(np.exp(-((Y / 5) ** 2)), 2), 0 * X),
    "rest": (0 * X, 0 * X),
}


@pytest.mark.parametrize("flow", TRUE_ZEROS)
def test_true_zeros_stay(flow):
    assert without_zero_fill(make_field(X[0], X[0], *TRUE_ZEROS[flow])).u.notnull().all()
