"""An airfoil named by the user: a NACA section or a file."""

import numpy as np
import pytest

from pivcore.geometry import naca_outline
from pivcore.io.airfoils import airfoil_by_name, outline_by_name


def test_a_name_stays_a_name_and_a_file_becomes_coordinates(tmp_path):
    np.savetxt(tmp_path / "blade.dat", naca_outline("NACA2412"))
    assert airfoil_by_name("naca 0018", tmp_path) == "naca 0018"
    np.testing.assert_allclose(airfoil_by_name("blade.dat", tmp_path), outline_by_name("NACA2412"), atol=1e-12)


def test_what_is_neither_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no file .*naca0018.dat"):
        airfoil_by_name("naca0018.dat", tmp_path)
    with pytest.raises(ValueError, match="neither a file nor a four-digit"):
        airfoil_by_name("DU06", tmp_path)
