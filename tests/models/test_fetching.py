"""Fetching a model, from a hub of our own on loopback that is slow, fussy and drops connections."""

import hashlib
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from stddb.acoustic import network
from stddb.acoustic.int8_overflow import shrunk
from stddb.models.onnx_graph import Graph

WEIGHTS = np.random.default_rng(0).bytes(21_000_000)
FETCH = "from stddb.models.hub import download; print(download('a/b', 'w.bin', None, again={}))"


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.heads += 1
        status = 503 if self.server.heads == 1 else 401 if self.headers["Authorization"] else 200
        self.answer(status, len(WEIGHTS))

    def do_GET(self):
        if "resolve" not in self.path or not self.server.sends:
            return self.answer(404, 0)
        self.server.sends -= 1
        self.server.starts.append(start := int(self.headers["Range"][6:-1]))
        self.answer(206, len(WEIGHTS) - start)
        self.wfile.write(WEIGHTS[start : start + 8_000_000])

    def answer(self, status, length):
        self.send_response(status)
        self.send_header("Content-Length", length)
        self.send_header("ETag", hashlib.sha256(WEIGHTS).hexdigest())
        self.send_header("X-Repo-Commit", "c" * 40)
        self.end_headers()


def test_it_retries_drops_a_stale_token_and_resumes_in_a_later_run(tmp_path):
    def fetch(sends, again=False):
        hub.sends = sends
        command = [sys.executable, "-c", FETCH.format(again)]
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=99)

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        hub.heads, hub.starts = 0, []
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        environment = os.environ | {
            "HF_HOME": str(tmp_path),
            "HF_HUB_CACHE": str(tmp_path / "hub"),
            "HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}",
            "HF_HUB_DISABLE_SYMLINKS": "1",  # as for most users of Windows
            "HF_HUB_OFFLINE": "0",
            "HF_TOKEN": "hf_stale",
            "NO_PROXY": "127.0.0.1",
        }
        assert "cannot fetch a/b" in fetch(1).stderr
        path = Path(fetch(2).stdout.strip())
        assert (path.read_bytes() == WEIGHTS, hub.starts) == (True, [0, 8_000_000, 16_000_000])
        path.write_bytes(b"damaged")
        assert Path(fetch(3, again=True).stdout.strip()).read_bytes() == WEIGHTS
        hub.shutdown()
    assert [own for own in tmp_path.rglob("*") if own.stat().st_size > 1e6] == [path]


def test_int8_products_do_not_overflow(monkeypatch):
    """It needs a processor without VNNI to fail, and elsewhere shows that the cure is harmless."""
    monkeypatch.setattr(network, "may_overflow", lambda: True)
    graph = Graph("x", 64)
    onnx = graph.serialised({"y": graph.int8_linear("x", np.ones((16, 64)), np.zeros(16))})
    (result,) = network.open_session(onnx).run(["y"], {"x": np.ones((1, 8, 64), np.float32)})
    assert result == pytest.approx(64, rel=0.01)


@pytest.mark.parametrize("inputs", [1, 7, 64])
def test_shrunk_weights_fit_sixteen_bits_in_pairs_and_mean_the_same(inputs):
    random = np.random.default_rng(inputs)
    codes, scales = random.integers(-127, 128, (inputs, 300), np.int8), random.random(300, "f")
    safe, safe_scales = shrunk(codes, scales)
    for first in range(0, inputs, 2):
        pair = safe[first : first + 2].astype(int)
        assert 255 * pair.clip(0).sum(axis=0).max() < 2**15
        assert 255 * pair.clip(max=0).sum(axis=0).min() >= -(2**15)
    assert (abs(safe * safe_scales - codes * scales) <= 0.501 * safe_scales).all()
