import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imcp_ros import limits
from imcp_ros.errors import ImcpError
from imcp_ros.logs.log import open_log
from imcp_ros.logs.suggestion import suggest

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
K = np.arange(50)


def episode(path, number=0):
    """The columns and types that LeRobot writes."""
    columns = {
        "action": pa.array([[k, 0.5] for k in range(50)], pa.list_(pa.float32())),
        "observation.state": pa.array([[-k, 2] for k in range(50)], pa.list_(pa.float32(), 2)),
        "observation.images.top": [{"bytes": b"\x89PNG", "path": "a.png"}] * 50,
        "timestamp": (K / 30).astype(np.float32),
        "frame_index": K,
        "episode_index": 0 * K + number,
        "next.done": K == 49,
    }
    pq.write_table(pa.table(columns), path)
    return path


def test_a_lerobot_episode(tmp_path):
    log = open_log(episode(tmp_path / "episode_000000.parquet"))
    (records,) = log.read(["observation.state[0]", "action[0]", "action[1]"])
    assert_array_equal(records.values, np.c_[-K, K, 0 * K + 0.5])
    assert_allclose(records.arrival, K / 30, atol=1e-6)
    assert (suggest(log), log.warnings) == ((["observation.state"], ["action"]), [])


@pytest.mark.parametrize("kind", [pa.timestamp("ns", "UTC"), pa.duration("ns")], ids=str)
def test_typed_times_structs_and_nulls(tmp_path, kind):
    places = [{"x": k or None, "q": [k, 1]} for k in range(50)]
    columns = {"time": pa.array(K * 10**8 + 1).cast(kind), "pose": places}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    (records,) = open_log(tmp_path / "a.parquet").read(["pose.x", "pose.q[0]"])
    assert_allclose(records.arrival, K / 10, atol=1e-6)
    assert_array_equal(records.values, np.c_[np.where(K, K, np.nan), K])


def test_too_many_values_are_refused_before_any_is_read(tmp_path, monkeypatch):
    path = episode(tmp_path / "a.parquet")
    monkeypatch.setattr(limits, "MAX_SELECTED_VALUES", 200)
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", None)
    with pytest.raises(ImcpError, match="cells, and the limit is 200"):
        open_log(path)


def test_only_the_selected_columns_are_read_and_an_image_never(tmp_path, monkeypatch):
    depth = pa.FixedSizeListArray.from_arrays(np.zeros(50 * 30_000, np.uint16), 30_000)
    columns = {"time": K / 10, "speed": K, "other": [[1, 2]] * 50, "depth": depth}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    asked, original = [], pq.ParquetFile.iter_batches

    def spy(file, size, columns):
        asked.append(columns)
        return original(file, size, columns=columns)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", spy)
    assert_array_equal(open_log(tmp_path / "a.parquet").read(["speed"])[0].values[:, 0], K)
    assert asked == [["time", "speed", "other"], ["time"], ["speed"]]


def test_a_file_without_rows_is_refused(tmp_path):
    pq.write_table(
        pq.read_table(episode(tmp_path / "a.parquet")).slice(0, 0), tmp_path / "b.parquet"
    )
    with pytest.raises(ImcpError, match="no rows"):
        open_log(tmp_path / "b.parquet")


def test_a_cut_file_and_a_missing_library(tmp_path, monkeypatch):
    path = episode(tmp_path / "a.parquet")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ImcpError, match="cut short or damaged"):
        open_log(path)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImcpError, match="pip install pyarrow"):
        open_log(path)


def test_episodes_in_one_file_all_count_for_the_rate(tmp_path):
    path = tmp_path / "file-000.parquet"
    pq.write_table(pa.concat_tables([pq.read_table(episode(path, n)) for n in range(4)]), path)
    log = open_log(path)
    assert log.rate(log.topics()[0]) == pytest.approx(30, rel=0.02)


def test_text_and_a_data_frames_index_are_no_signals(tmp_path):
    columns = {"task": ['# take "a", then\nb'] * 50, "time": K / 10, "x": K, "__index_level_0__": K}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    assert suggest(open_log(tmp_path / "a.parquet")) == (["x"], [])
