"""A sweep resumes from its file after a spreadsheet has had it."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

import pldp

NOTE = 'café; "dear",\u00a0–5\nsee'


class Study:
    """The value is cost / 0.3. A cost among the `failing` cannot be solved."""

    def __init__(self, path):
        self.path, self.calls, self.failing = path, [], {}

    def build(self, cost, **_):
        self.calls.append(cost)
        if cost in self.failing:
            raise self.failing[cost]
        return pldp.POMDP(transitions=[[[1]]], observations=[[[1]]], costs=[[cost]], discount=0.7)

    def run(self, *costs, **others):
        self.calls.clear()
        with ThreadPoolExecutor(1) as thread:
            return pldp.sweep(self.build, {"cost": costs, **others}, output=self.path, executor=thread)

    def table(self, separator=","):
        return list(csv.reader(io.StringIO(self.path.read_text("utf-8-sig")), delimiter=separator))

    def save(self, table, separator=",", encoding="utf-8"):
        csv.writer(text := io.StringIO(), delimiter=separator).writerows(table)
        self.path.write_bytes(text.getvalue().encode(encoding))


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path / "rows.csv")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8"), (";", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
@pytest.mark.parametrize("place", [0, 3, 12])
def test_it_resumes_and_keeps_a_column_of_notes(study, separator, encoding, place):
    before = study.run(1, 2)
    table = [[*row[:place], note, *row[place:]] for row, note in zip(study.table(), ["notes", NOTE, ""], strict=True)]
    study.save(table, separator, encoding)
    assert study.run(1, 2, 3)[:2] == before and study.calls == [3]
    after = study.table(separator)
    assert after[:3] == table and after[3][place] == ""
    assert float(after[3][after[0].index("value")]) == pytest.approx(10)
    assert study.path.read_bytes().startswith(b"\xef\xbb\xbf") == (encoding != "utf-8")


def test_titles_sorted_rows_moved_columns_and_rows_of_notes_stay(study):
    before = study.run(1, 2)
    header, first, second = (row[::-1] for row in study.table())
    table = [["sep=", ""], ["Our study"], header, second, ["", "looks high"] + [""] * 10, first]
    study.save(table, ";")
    assert study.run(1, 2, 3)[:2] == before and study.calls == [3]
    assert study.table(";")[:6] == table and study.table(";")[6][-1] == "3"


@pytest.mark.parametrize("shown", ["{:.15g}", "{:.9g}", "{:.2f}", "{:.0f}", "{:.2E}"])
def test_rounded_bounds_stay_true_and_new_rows_get_the_decimal_comma(study, shown):
    study.run(1, -2)
    table = study.table()
    for row in table[1:]:
        row[1:5] = [shown.format(float(cell)).replace(".", ",") for cell in row[1:5]]
        row[6], row[9] = "WAHR", "0,01"
    study.save(table, ";")
    for expected_calls in ([3], []):
        for row in study.run(1, -2, 3):
            assert row["lower"] <= row["cost"] / (1 - Fraction(0.7)) <= row["upper"] < row["lower"] + 1.2
            assert row["converged"] is True and row["error_bound"] > 0
        assert study.calls == expected_calls
    assert "," in study.table(";")[3][9]


@pytest.mark.parametrize("cell", ["12%", "1,234.5", "1,234", "###", "", "3.333.333"])
def test_results_that_cannot_be_read_are_solved_again(study, cell):
    study.run(1, 2)
    table = study.table()
    table[1][2] = cell
    study.save(table)
    with pytest.warns(UserWarning, match="rows.csv: line 2: .* solved again"):
        assert study.run(1, 2)[0]["lower"] == pytest.approx(1 / 0.3)
    assert study.calls == [1] and len(study.table()) == 3


def test_the_note_of_a_failed_case_outlives_an_interruption_and_moves_to_its_new_row(study):
    study.failing = {1: ValueError("no data")}
    study.run(1, 2)
    study.save([[*row, note] for row, note in zip(study.table(), ["notes", "ask again", ""], strict=True)])
    study.failing = {1: KeyboardInterrupt()}
    study.run(1, 2)
    study.failing = {}
    study.run(3, 1, 2, 4)
    assert [(row[0], row[10], row[12]) for row in study.table()[1:]] == [
        ("1", "", "ask again"),
        *((cost, "", "") for cost in "234"),
    ]


def test_a_last_line_is_dropped_wherever_it_was_cut(study):
    study.run(1, 2)
    text = study.path.read_text()
    for end in range(text.rindex("\n2,") + 3, len(text) - 1):
        study.path.write_text(text[:end])
        study.run(1)
        assert study.path.read_text() == text[: text.rindex("\n2,") + 1]


def test_a_sweep_with_more_parameters_is_not_taken_for_notes(study):
    study.run(1, other=[5])
    text = study.path.read_text()
    with pytest.raises(pldp.ModelError, match="other columns"):
        study.run(1)
    assert study.path.read_text() == text


def test_spaces_after_the_commas_and_capitals_in_the_header(study):
    before = study.run(1, 2)
    study.path.write_text(study.path.read_text().replace(",", ", ").replace("value", "Value"))
    assert study.run(1, 2) == before and study.calls == []
