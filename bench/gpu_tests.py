"""Runs the tests that need a GPU, and no others. Further arguments go to pytest."""

import argparse

import pytest


class OnDevice:
    """A pytest plugin that keeps the tests which take this fixture, by its name or as a parameter."""

    def __init__(self, fixture: str) -> None:
        self.fixture, self.passed = fixture, 0

    def _is_wanted(self, item: pytest.Function) -> bool:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        return self.fixture in (*item.fixturenames, parameters.get("backend"), parameters.get("cupy"))

    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        items[:] = filter(self._is_wanted, items)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.passed += report.when == "call" and report.passed


def main() -> int:
    parser = argparse.ArgumentParser("python -m bench.gpu_tests", description=__doc__, allow_abbrev=False)
    parser.add_argument("--simulator", action="store_true", help="run the simulator's tests instead")
    arguments, others = parser.parse_known_args()
    plugin = OnDevice("simulator" if arguments.simulator else "gpu")
    status = pytest.main(["-q", "--tb=short", "--color=no", "-p", "no:cacheprovider", *others], [plugin])
    if not plugin.passed:  # pytest is content when all are skipped
        print("No test passed on the device.")
    return int(status or not plugin.passed)


if __name__ == "__main__":
    raise SystemExit(main())
