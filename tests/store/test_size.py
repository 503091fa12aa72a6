"""What makes the file small."""

import numpy as np
import pytest
from conftest import CORPUS, rows

import stddb
from stddb.search.stages import spoken
from stddb.store import codecs, shard_arrays


@pytest.mark.parametrize("kind", [np.uint8, np.int32, np.float32, np.uint64])
def test_numbers_that_change_slowly_are_compressed_and_come_back(kind):
    data, size = (np.arange(5000) // 7).astype(kind).view(np.uint8), np.dtype(kind).itemsize
    codec, stored = codecs.compressed(data, size)
    assert len(stored) < len(data) / 3
    assert codecs.restored(codec, stored, len(data), size).tobytes() == data.tobytes()


def test_noise_is_stored_as_it_is():
    noise = np.random.default_rng(0).integers(0, 256, 4000, np.uint8)
    assert codecs.compressed(noise, 4)[0] == codecs.RAW


def test_the_layers_of_an_hour_take_under_20_megabytes(base):
    facts = base.info()
    assert sum(layer["bytes"] for layer in facts["layers"]) / facts["duration_s"] * 3600 < 20e6


def test_the_first_search_fills_the_cache_with_all_that_it_reads(
    demo, demo_copy, monkeypatch, caplog
):
    monkeypatch.setattr(shard_arrays, "_SMALLEST_CACHED", 0)
    monkeypatch.setattr(shard_arrays, "_WORTH_A_BAR", 1)
    # Only the search of a large corpus leaves out the MFCCs.
    monkeypatch.setattr(spoken, "_MOST_FRAMES_SCANNED", 0)
    fill, filled = shard_arrays.ShardArrays.fill, []

    def cached():
        return sorted(demo_copy.with_name("copy.stddb.cache").glob("*.bin"))

    monkeypatch.setattr(
        shard_arrays.ShardArrays, "fill", lambda *a, **k: (fill(*a, **k), filled.append(cached()))
    )
    for search in (
        lambda db: db.search("harvest"),
        lambda db: db.search_audio(CORPUS / "example.flac"),
    ):
        expected = rows(search(demo))
        with stddb.connect(demo_copy, read_only=True) as db, caplog.at_level("INFO", "stddb"):
            caplog.clear()
            assert rows(search(db)) == expected
        assert "filling the cache" in caplog.text
        assert filled[-1] == cached()
