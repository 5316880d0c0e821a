"""The import directions of docs/architecture.md, and a quick start."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import pivcore

PACKAGE = Path(pivcore.__file__).parent
FOUNDATIONS = {"checks", "errors", "field", "notes", "paths"}  # open to every part above, as "fields" is
NUMERICS = {"kernels", "geometry", "velocimetry", "stereo", "analysis", "blade", "stitching", "loads", "models", "rig"}
NUMERICS |= {"calibration"}
BELOW_THE_REPORT = NUMERICS | {"io"}
BELOW_THE_BATCH = BELOW_THE_REPORT | {"report", "jobs", "sources"}
MAY_IMPORT = {part: set() for part in FOUNDATIONS} | {
    "fields": set(),
    "kernels": set(),
    "geometry": set(),
    "calibration": set(),
    "velocimetry": {"kernels", "calibration"},
    "stereo": {"velocimetry", "calibration"},
    "analysis": {"geometry"},
    "blade": {"geometry"},
    "stitching": {"geometry", "blade"},
    "loads": {"geometry", "stitching", "analysis"},
    "models": {"geometry"},
    "rig": {"geometry"},
    "io": {"geometry"},
    "report": BELOW_THE_REPORT,
    "jobs": {"io", "kernels", "velocimetry"},
    "sources": BELOW_THE_REPORT | {"jobs"},
    "batch": BELOW_THE_BATCH,
    "campaign": BELOW_THE_BATCH | {"batch"},
    "viewer": BELOW_THE_BATCH | {"batch", "campaign"},
    "cli": BELOW_THE_BATCH | {"batch", "campaign", "viewer"},
}


def files_of(part):
    return [*PACKAGE.glob(f"{part}.py"), *(PACKAGE / part).rglob("*.py")]


def imported(part, paths=None):
    """Every dotted name that a part, or some of its files, imports at any depth of its code."""
    for path in paths or files_of(part):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_part_has_a_rule():
    parts = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert parts - {"__init__", "__main__"} == set(MAY_IMPORT)


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_import_directions(part):
    ours = {name.split(".")[1] for name in imported(part) if name.startswith("pivcore.")}
    foundations = set() if part in FOUNDATIONS else FOUNDATIONS | {"fields"}
    assert ours - {part, "__version__"} <= MAY_IMPORT[part] | foundations


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_no_modules_import_each_other_in_a_circle(part):
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in files_of(part)}
    modules = {name.removesuffix(".__init__"): path for path, name in names.items()}
    needs = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported(part, [path])} - {module}
        for module, path in modules.items()
    }
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError, which lists the circle


@pytest.mark.parametrize("part", sorted(NUMERICS | {"fields"}))
def test_numerics_use_no_file_or_plotting_library(part):
    libraries = {name.split(".")[0] for name in imported(part)}
    assert not libraries & {"h5py", "h5netcdf", "tifffile", "PIL", "csv", "matplotlib", "click", "rich"}


def test_import_and_help_load_nothing_heavy():
    code = """
import sys
from pivcore.cli import main
main(["--help"], standalone_mode=False)
sys.exit(sorted({"numpy", "scipy", "numba", "xarray", "matplotlib", "cupy", "dask"} & set(sys.modules)) or None)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "demo" in done.stdout
