"""`python -m bench.choices`."""

import json
import sys

from bench import choices


def test_a_record_is_compared_with_an_earlier_one(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(
            sys, "argv", ["choices", *map(str, arguments), "--only", "10 by 10, dense, float"]
        )
        choices.main()
        return capsys.readouterr().out.splitlines()

    old, new = tmp_path / "old.json", tmp_path / "new.json"
    assert run(old) == ["recorded 2 calls"]
    record = json.loads(old.read_text())
    assert [call["path"] for call in record["calls"].values()] == [["schoolbook"]] * 2
    record["calls"]["10 by 10, dense, float64"] = {"path": ["stack", "peel"], "seconds": 1e9}
    record["calls"]["10 by 10, dense, float32"]["seconds"] = 1e-12
    old.write_text(json.dumps(record))
    _, slower, moved, summary = run(new, "--since", old)
    assert slower.endswith("float32: schoolbook") and summary.startswith("2 calls took")
    assert moved.endswith("float64: schoolbook, and was stack > peel")
