import plotnine
import pytest
from PIL import Image
from report.cases import Page, at_stations, outlooks


@pytest.fixture(scope="session")
def stations(tmp_path_factory):
    table = at_stations(outlooks(places=6, signal=0.8))
    return Page.of(tmp_path_factory.mktemp("stations"), table, title="<i>Synthetic</i> & co " + "W" * 60)


@pytest.fixture(scope="session")
def monsoon(tmp_path_factory, reference_data):
    forecast = reference_data / "cpt/hindcast_probabilities.txt"
    observed = reference_data / "cpt/SEASONAL_CPCCMAPURD_PRCP_OBS_JUN-SEP_None_2021-05.tsv"
    return Page.of(tmp_path_factory.mktemp("monsoon"), forecast, observed, years=range(1980, 2021), weights="none")


@pytest.fixture
def sketch(tmp_path, monkeypatch):
    """Makes a page whose plots are built but not rendered, which takes most of the time."""

    def save(plot, file, **options):
        Image.new("RGB", (2, 2)).save(file, "png")

    for kind in (plotnine.ggplot, *plotnine.ggplot.__subclasses__()):
        monkeypatch.setattr(kind, "save", save)
    return lambda *tables, **options: Page.of(tmp_path, *tables, **({"n_resamples": 300} | options))
