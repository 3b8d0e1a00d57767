import gettext

import polars as pl
import pytest
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app
from tableval.core.language import Language, speaking

PERCENT, EVENTS = [55, 20, 45, 30, 60, 25, 45, 35, 15, 40, 50], [1, 0, 0, 0, 1, 0, 1, 1, 0, 0, 0]
WORKED = pl.DataFrame({"year": range(2001, 2012), "probability": PERCENT, "event": EVENTS})


def drawn(plot, column):
    return next(own.geom.data[column].tolist() for own in plot.layers if column in own.geom.data)


def test_forecasts_and_their_table_show_the_same_years(tmp_path):
    tv.trigger_years(WORKED).write_csv(tmp_path / "years.csv")
    for plot in (tv.trigger_diag(WORKED), tv.trigger_diag(tmp_path / "years.csv")):
        assert drawn(plot, "at") == [0.55]
        assert [at for at, name in enumerate(drawn(plot, "outcome")) if name == "miss"] == [6, 7]
        assert drawn(plot, "note") == ["Left-out years: caught 1 of 4, in vain 0.\nAs shown: caught 2 of 4, in vain 0."]
    with pytest.raises(tv.TablevalError, match="already the result"):
        tv.trigger_diag(tmp_path / "years.csv", trigger=0.3)


def test_its_words_are_translated():
    class Capitals(gettext.NullTranslations):
        def gettext(self, message):
            return message if "{" in message else message.upper()

    with speaking(Language(Capitals())):
        plot = tv.trigger_diag(WORKED.with_columns(month=11))
    assert "NOVEMBER" in plot.labels.subtitle
    assert all(words.isupper() for words in (plot.labels.title, plot.labels.x, plot.labels.caption))
    assert plot.scales.get_scales("color").labels[0] == "CAUGHT"


def test_the_command_line_reaches_all_four(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stages = pl.concat(WORKED.with_columns(lead_time=lead) for lead in (1, 2))
    stages.write_csv("cases.csv")
    for line in (
        "table trigger_table cases.csv --cost-loss 0.3 -o all.csv",
        "table choose_trigger cases.csv --min-return-period 2 --n-resamples 50 --seed 1 -o best.csv",
        "table trigger_years cases.csv --across lead_time --at-least all --trigger 1=0.4,2=0.5 -o years.csv",
        "plot trigger_diag cases.csv --trigger best.csv -o years.svg",
    ):
        result = CliRunner().invoke(app, line)
        assert result.exit_code == 0, result.stderr
    assert pl.read_csv("best.csv")["cv_false_alarms"].to_list() == [2, 2]
    assert pl.read_csv("years.csv")["action"].to_list() == [percent >= 50 for percent in PERCENT] * 2
