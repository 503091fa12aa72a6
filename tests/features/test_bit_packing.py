import numpy as np
import pytest

from stddb.features.bit_packing import Codebook
from stddb.layers.frame_codes import CODEBOOKS


def plainly_coded(book, row):
    """The row's floor, and the number of each value's nearest level that still fits in a byte."""
    floor = min(row) if book.has_floor else 0
    fitting = [n for n, level in enumerate(book.levels) if floor + level < 256]
    values = row if book.has_floor else [value - 256 * (value > 127) for value in row]
    return floor, [min(fitting, key=lambda n: abs(floor + book.levels[n] - v)) for v in values]


@pytest.mark.parametrize("book", [*CODEBOOKS.values(), Codebook((-9, 9), has_floor=False)])
@pytest.mark.parametrize("width", [1, 2, 7, 8, 39, 64])
def test_packing_equals_plain_arithmetic_on_one_long_number(book, width):
    random = np.random.default_rng(width)
    frames = random.integers(random.integers(0, 256, (40, 1)), 256, (40, width)).astype(np.uint8)
    codes, restored = book.pack(frames), np.zeros((45, width), np.uint8)
    book.unpack(codes, np.array([[10, 5, 30], [0, 35, 10]]), restored)
    assert not restored[:5].any()
    for n, row in enumerate(frames.tolist()):
        floor, numbers = plainly_coded(book, row)
        bits = sum(number << book.bits * k for k, number in enumerate(numbers))
        stored = bytes([floor] * book.has_floor) + bits.to_bytes(
            -(-width * book.bits // 8), "little"
        )
        assert codes[n].tobytes() == stored
        assert restored[5 + (n - 10) % 40].tolist() == [
            (floor + book.levels[k]) % 256 for k in numbers
        ]
