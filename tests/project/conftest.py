import os

import pytest

from . import hasty_compiler


@pytest.fixture
def hasty(tmp_path, tmp_path_factory):
    """The variables for a quick build. All processes of a run share its objects."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    return hasty_compiler.variables(tmp_path, shared / "objects")
