"""JSON is read as the standard library reads it, but for duplicate keys and deep nesting."""

import json

import numpy as np
import pytest

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.model.limits import MAX_NESTING


def read(folder, text):
    (folder / "file.json").write_text(text, encoding="utf-8")
    context = ReadContext(folder)
    return read_document(context, "file.json"), [str(fault) for fault in context.faults]


def test_numbers_have_the_bits_that_the_standard_library_gives(tmp_path):
    rng = np.random.default_rng(0)
    numbers = ["-0", "-0.0", "1e999", "5e-324", "9007199254740993", "9007199254740993.0", "1" * 40, "NaN", "-Infinity"]
    for _ in range(5000):
        digits = "".join(rng.choice(list("0123456789"), rng.integers(1, 30)))
        numbers.append(f"{rng.integers(-999, 999)}.{digits}e{rng.integers(-30, 30)}")
    text = '{"numbers": [' + ", ".join(numbers) + "]}"
    document, faults = read(tmp_path, text)
    assert (repr(document), faults) == (repr(json.loads(text)), [])


@pytest.mark.parametrize("string", ["12:00", r"a\": \"b", r"ends in \\", r"\ud800:", "Três Marias: [{", ""])
def test_what_a_string_holds_neither_hides_nor_feigns_a_duplicate_key(tmp_path, string):
    text = f'{{"{string}": "{string}", "list": [{{"a": "{string}", "b": 2}}]}}'
    assert read(tmp_path, text) == (json.loads(text), [])
    _, (fault,) = read(tmp_path, text.replace('"b": 2', '"a": 2'))
    assert "list[0].a: duplicate key" in fault


@pytest.mark.parametrize("depth", [MAX_NESTING, MAX_NESTING + 1, 500, 100_000])
def test_nesting_is_refused_just_past_the_limit(tmp_path, depth):
    document, faults = read(tmp_path, '{"a": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}")
    is_too_deep = depth > MAX_NESTING
    assert (document is None) == is_too_deep
    assert ["nested more than" in fault for fault in faults] == [True] * is_too_deep
