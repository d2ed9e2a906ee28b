import pytest


@pytest.fixture(params=["numpy", "cpu"])
def backend(request):
    """The name to pass as `backend=`. A test that takes it runs on every backend."""
    return request.param
