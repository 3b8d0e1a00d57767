"""The text format of IRI's Climate Predictability Tool."""

from tableval.io.formats.cpt.fields import looks_like_cpt, read_cpt
from tableval.io.registry import Format

FORMAT = Format(
    name="CPT text",
    suffixes=(),
    recognise=lambda file: looks_like_cpt(file.beginning),
    open=lambda file, selection: read_cpt(file.text, file.path, selection),
    is_text=True,
    may_be_compressed=True,
)
