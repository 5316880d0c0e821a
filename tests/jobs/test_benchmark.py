import re

import pytest

from pivcore.batch import benchmark
from pivcore.batch.rendered_pairs import DEMANDING, SMOOTH
from pivcore.velocimetry import Engine

SMALL = ("benchmark", "--size", "192x160", "--pairs", 5, "--backend", "cpu", "--quiet")


@pytest.fixture(autouse=True)
def _brief(monkeypatch):
    monkeypatch.setattr(benchmark, "STREAM_SECONDS", 0)


def test_the_block_has_checks_and_rates_and_no_file_is_left(cli, tmp_path):
    result = cli(*SMALL, "--folder", tmp_path)
    shown = " ".join(result.output.split())
    assert result.exit_code == 0, shown
    assert all(part in shown for part in ("192 x 160 px", "pairs/s: 5 demanding in"))
    assert len(re.findall(r"(smooth|demanding) [\d.]+ pairs/s .*? reference passed.*? truth passed", shown)) == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("demanding", "spoilt", "error", "failed"), [(True, "cpu", 0.02, "reference"), (False, "", 0.2, "truth")]
)
def test_a_wrong_back_end_fails(cli, monkeypatch, demanding, spoilt, error, failed):
    class Spoilt(Engine):
        def __call__(self, a, b, mask=None):
            field = super().__call__(a, b, mask)
            is_spoilt = field.backend.startswith(spoilt) and (mask is not None) == demanding
            return field.assign(u=field.u + error) if is_spoilt else field

    monkeypatch.setattr(benchmark, "Engine", Spoilt)
    result = cli(*SMALL)
    assert (result.exit_code, result.output.count("FAILED")) == (1, 1)
    assert f"{failed} FAILED" in " ".join(result.output.split())


@pytest.mark.parametrize(("scene", "least", "most"), [(SMOOTH, 0, 0), (DEMANDING, 0.3, 1)], ids=["smooth", "demanding"])
def test_only_the_demanding_pair_asks_for_windows_and_cells(scene, least, most, monkeypatch):
    engine, windows, cells = Engine(backend="cpu"), [0.0], [0.0]
    correlate, match_cells = engine._backend.correlate, engine._backend.match_cells

    def correlating(a, b, field, dense, lattice, wanted, totals):
        windows.append(0.0 if wanted is None else (wanted != 0).mean())
        return correlate(a, b, field, dense, lattice, wanted, totals)

    def matching(a, b, field, dense, tolerance, sizes):
        cells.append((tolerance > 0).mean())
        return match_cells(a, b, field, dense, tolerance, sizes)

    monkeypatch.setattr(engine._backend, "correlate", correlating)
    monkeypatch.setattr(engine._backend, "match_cells", matching)
    engine(*scene.render((400, 400), 0), scene.mask((400, 400)))
    assert least <= max(windows) <= most
    assert least <= max(cells) <= most


@pytest.mark.parametrize(("size", "cure"), [("64x64", "128 px or more"), ("large", "like 2048x1536")])
def test_a_wrong_size_is_refused(cli, size, cure):
    assert cure in cli("benchmark", "--size", size).output
