import pytest
import typer

from workscape.cli.validate import validate
from workscape.soak.validation import clamp_release
from workscape.soak.validation.comparison import Comparison


@pytest.mark.parametrize("measured", [0.2, float("nan")])
def test_a_miss_is_printed_and_fails_the_command(monkeypatch, capsys, measured):
    monkeypatch.setattr(
        clamp_release,
        "comparisons",
        lambda seed: [Comparison("a", "b", 0.05, 0.1), Comparison("c", "d", measured, 0.1)],
    )
    with pytest.raises(typer.Exit) as ending:
        validate(only="clamp_release")
    printed = capsys.readouterr().out
    assert (ending.value.exit_code, printed.count("MISS")) == (1, 1)
    assert "1 of 2 checks" in printed
