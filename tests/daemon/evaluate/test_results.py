"""The encoding of a batch, against the standard library's JSON."""

import json

import numpy as np

from spectrod.evaluate.results import Results, column

TEXT = 'a %b %% \0 "],[" é'
NUMBERS = np.array([[0.1, -2.5e-7, 3.0], [np.nan, np.inf, 1e21], [4.0, 5.0, 6.0]])
EXPECTED = [[0.1, -2.5e-7, 3.0], [None, None, 1e21], [4.0, 5.0, 6.0]]


def results():
    fields = {
        TEXT: {"common": TEXT, "row": NUMBERS, "part": NUMBERS[:, 1:], "one": NUMBERS[:, 0]},
        "quality": column([{"reason": TEXT}, None, {"doubts": []}]),
        "lists": column([[1], [2], [3]]),
    }
    return Results([{"lot": f"{TEXT}{row}"} for row in range(3)], fields)


def expected(row):
    numbers = EXPECTED[row]
    return {
        "lot": f"{TEXT}{row}",
        TEXT: {"common": TEXT, "row": numbers, "part": numbers[1:], "one": numbers[0]},
        "quality": [{"reason": TEXT}, None, {"doubts": []}][row],
        "lists": [row + 1],
    }


def test_text_stays_text_and_what_is_not_finite_is_null():
    assert list(map(json.loads, results().payloads())) == list(map(expected, range(3)))


def test_rows_that_are_taken_keep_their_own_values():
    for rows in ([], [1], [0, 2]):
        taken = results().take(rows)
        assert list(map(json.loads, taken.payloads())) == list(map(expected, rows))
        assert taken.qualities == [expected(row)["quality"] for row in rows]
