import pytest

from pivcore.batch import benchmark
from pivcore.velocimetry import Engine

SMALL = ("benchmark", "--size", "192x160", "--pairs", 5, "--backend", "cpu", "--quiet")


@pytest.fixture(autouse=True)
def _brief(monkeypatch):
    monkeypatch.setattr(benchmark, "STREAM_SECONDS", 0)


def test_the_block_has_checks_and_rates_and_no_file_is_left(cli, tmp_path):
    result = cli(*SMALL, "--folder", tmp_path)
    shown = " ".join(result.output.split())
    assert result.exit_code == 0, shown
    assert all(part in shown for part in ("192 x 160 px", "reference passed", "truth passed", "pairs/s: 5 in"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("spoilt", "error", "failed"), [("cpu", 0.02, "reference"), ("", 0.2, "truth")])
def test_a_wrong_back_end_fails(cli, monkeypatch, spoilt, error, failed):
    class Spoilt(Engine):
        def __call__(self, a, b):
            field = super().__call__(a, b)
            return field.assign(u=field.u + error) if field.backend.startswith(spoilt) else field

    monkeypatch.setattr(benchmark, "Engine", Spoilt)
    result = cli(*SMALL)
    assert (result.exit_code, result.output.count("FAILED")) == (1, 1)
    assert f"{failed} FAILED" in " ".join(result.output.split())


@pytest.mark.parametrize(("size", "cure"), [("64x64", "128 px or more"), ("large", "like 2048x1536")])
def test_a_wrong_size_is_refused(cli, size, cure):
    assert cure in cli("benchmark", "--size", size).output
