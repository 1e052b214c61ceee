"""A large text goes through PyArrow, and gives what it gives row by row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyr1 import InputError, read_tensor
from polyr1.formats import bulk, text

SPOILS = ["", "NA", "-", "oops", " 7 ", "1e999", "inf", "+.5", "5.", "0x10", "1_0", "$3", "1,5"]
SPOILS += ['"1,234"', '"a\nb"', '"open', 'a"b', '"a"b', ' "x"', "\xa07", "\n", "\n\n", "\r", "é"]
SPOILS += ["Total", "# no", "007", "1.0", "12345678901234567", "\t"]


def outcome(path):
    try:
        tensor = read_tensor(path)
    except InputError as error:
        return str(error)
    return repr(tensor), tensor.labels, tensor.indices.tolist(), tensor.values.tolist()


@settings(max_examples=250)
@given(
    st.integers(0, 10**6),
    st.sampled_from(",;\t "),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
    st.lists(st.sampled_from(SPOILS), max_size=2),
)
def test_both_paths_agree(tmp_path_factory, seed, delimiter, end, is_wide, spoils):
    rng = np.random.default_rng(seed)
    rows = [["shop", "Jan", "Feb"] if is_wide else ["shop", "day", "sales"]]
    for k in range(90):
        first, second = (k, rng.normal()) if is_wide else (k // 9, k % 5)
        rows.append([f"s{first}", str(second), str(rng.normal())])
    for spoil in spoils:
        rows[rng.integers(25, 65)][rng.integers(3)] = spoil
    content = "".join(delimiter.join(row) + end for row in rows)
    path = tmp_path_factory.mktemp("bulk") / "table.csv"
    path.write_bytes((content.replace(".", ",") if delimiter == ";" else content).encode())
    slow = outcome(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BULK_CHARACTERS", 1)
        patch.setattr(bulk, "FEW", 5)
        patch.setattr(bulk, "MANY", 5)
        patch.setattr(bulk, "BLOCK", 500)
        if not spoils:
            patch.setattr(text, "_row_by_row", None)
        assert outcome(path) == slow
