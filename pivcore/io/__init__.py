"""Reading what laboratories have, and writing what their tools open."""

from pivcore.io.airfoils import read_airfoil
from pivcore.io.fields import FIELD_SUFFIXES, pair_deviations, read_field, read_fields
from pivcore.io.fields.export import write_field
from pivcore.io.files import atomic_write
from pivcore.io.images import IMAGE_SUFFIXES, image_shape, read_frame, read_image
from pivcore.io.masks import read_mask_polygons
from pivcore.io.netcdf import read_dataset, write_dataset
from pivcore.io.outlines import read_outlines
from pivcore.io.polars import read_polar
from pivcore.io.records import Record
from pivcore.io.table_files import read_table, write_table
from pivcore.io.tables import Table
from pivcore.io.taps import TapPressures, TapTable, read_pressures, read_taps
from pivcore.io.text import read_text

__all__ = [
    "FIELD_SUFFIXES",
    "IMAGE_SUFFIXES",
    "Record",
    "Table",
    "TapPressures",
    "TapTable",
    "atomic_write",
    "image_shape",
    "pair_deviations",
    "read_airfoil",
    "read_dataset",
    "read_field",
    "read_fields",
    "read_frame",
    "read_image",
    "read_mask_polygons",
    "read_outlines",
    "read_polar",
    "read_pressures",
    "read_table",
    "read_taps",
    "read_text",
    "write_dataset",
    "write_field",
    "write_table",
]
