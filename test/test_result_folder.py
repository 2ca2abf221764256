"""A result folder is whole, or marked as partial."""

import pytest
import yaml

from bss_tracking_ros.io.result_folder import ResultWriter


def test_further_files_and_keys_are_committed_and_scratch_is_not(tmp_path):
    with ResultWriter(tmp_path, {"a": 1}, overwrite=False) as writer:
        writer.path("report.html").write_text("<p>")
        (writer.scratch() / "result.mcap").write_text("temporary")
        assert not any(writer.scratch().iterdir())
        writer.describe({"b": 2})
        with pytest.raises(ValueError, match="not the name"):
            writer.path("notes.txt")
    assert {p.name for p in tmp_path.iterdir()} == {"report.html", "result.yaml", "tracks.csv"}
    assert yaml.safe_load((tmp_path / "result.yaml").read_text()).items() >= {("a", 1), ("b", 2)}
