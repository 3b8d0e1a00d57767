import polars as pl
import pytest

import tableval as tv
from tableval.cli.advice import in_flags
from tableval.cli.console import reporting
from tableval.cli.flags import FLAGS


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Name it with f=.", "Name it with --f."),
        ("name= chooses one.", "--region-name chooses one."),
        ("Give name='CODE'.", "Give --region-name CODE."),
        ("Use method='nearest' or method='binormal'.", "Use --regrid nearest or --method binormal."),
        ("Pass dim_check=False, or fair=True.", "Pass --no-dim-check, or --fair."),
        ("Pass wide=False or accumulated=False.", "Pass --wide none or --accumulated no."),
        ("As in years=range(1991, 2021).", "As in --years 1991-2020."),
        ("Such as categories=[1, 2, 3].", "Such as --categories 1,2,3."),
        ("Add assign={'year': 2022, 'season': 'OND'}.", "Add --assign year=2022,season=OND."),
        ("Pass decimal=',' or f='Rain (mm)'.", 'Pass --decimal "," or --f "Rain (mm)".'),
        ("Score them with clim=[0.16, 0.3, 0.54], against", "Score them with --clim 0.16,0.3,0.54, against"),
        ("For single days, say days=1.", "For single days, say --days 1."),
        (
            "The forecast's by= and the observations' o= differ.",
            "The forecast's --by and the observations' --o differ.",
        ),
        ("Let align() do so.", "Let align() do so.\n(On the command line, align() is --obs FILE.)"),
    ],
)
def test_advice_names_flags(python, shell):
    assert in_flags(python, FLAGS) == shell


@pytest.mark.parametrize(
    "text",
    [
        "Such as lon=3, year=2001, days='1-7'.",
        "The row year=2001 is repeated.",
        "The column 'by=' holds 'fair=True'.",
        "data/year=2001/by=x/a.parquet is damaged.",
    ],
)
def test_the_users_own_words_stay(text):
    assert in_flags(text, FLAGS) == text


def test_a_flag_that_the_command_lacks_is_not_offered():
    assert in_flags("Pass fair=True.", ["by"]) == "Pass fair=True."


def test_no_job_is_offered():
    advice = in_flags("It is too large. Pass lazy=True, and give the result to a score. Or not.", FLAGS)
    assert advice.startswith("It is too large. Read a part with --bbox") and advice.endswith(". Or not.")


@pytest.mark.parametrize("has_probabilities", [True, False])
def test_a_lack_of_terciles_is_shown_once(capsys, has_probabilities):
    cases = pl.DataFrame({"year": range(2001, 2013), "month": 1})
    observed = pl.concat(
        [cases.with_columns(station=pl.lit("dry"), obs=0), cases.with_columns(station=pl.lit("wet"), obs="year")],
        how="vertical_relaxed",
    )
    values = {"below": 0.5, "normal": 0.3, "above": 0.2} if has_probabilities else {"pred": pl.col("year") * 1.5}
    with reporting():
        tv.align(observed.drop("obs").with_columns(**values), observed)
    assert capsys.readouterr().err.count("has no terciles") == 1
