"""Figures as the files that a journal accepts, and as an image for a phone."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from occontrol.io.atomic import atomic
from occontrol.io.figure_style import legend_below, styled

# Journals ask for 300 dots an inch in raster art.
PRINT_DPI = 300
# Inches across a phone's screen, and dots an inch for its two or three pixels a CSS pixel.
_PHONE_WIDTH, _PHONE_DPI = 3.7, 200
# With more panels than this, a phone shows two in a row.
_ONE_COLUMN = 8


def save_figure(figure: Any, folder: Path, stem: str) -> tuple[bytes, bytes]:
    """Write STEM.pdf and STEM.png, and close the figure. The same figure gives the same bytes.

    Returns:
        The PNG, and another with the panels stacked for a narrow screen.
    """
    with _rendering(figure):
        _lay_out(figure, PRINT_DPI)
        with atomic(folder / f"{stem}.png") as scratch:
            figure.savefig(scratch, format="png", dpi=PRINT_DPI)
            wide = scratch.read_bytes()
        with atomic(folder / f"{stem}.pdf") as scratch:
            figure.savefig(scratch, format="pdf", dpi=PRINT_DPI, metadata={"CreationDate": None})
        _stack_panels(figure)
        _lay_out(figure, _PHONE_DPI)
        figure.savefig(narrow := io.BytesIO(), format="png", dpi=_PHONE_DPI)
    return wide, narrow.getvalue()


@contextmanager
def _rendering(figure: Any) -> Iterator[None]:
    with styled(), warnings.catch_warnings():
        # A letter that no installed font has shows as a box, which is warning enough.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Labels too long for their panel leave the panels where they are.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        _add_fonts(figure)
        _plain_ticks(figure)
        yield
    if figure.canvas.manager is not None:  # pyplot's, which would keep it for good
        from matplotlib.pyplot import close

        close(figure)


def _lay_out(figure: Any, dpi: int) -> None:
    """Place the panels for good. Left to itself, Matplotlib would draw twice for each file, and
    place them a little differently in each."""
    if engine := figure.get_layout_engine():
        own = figure.dpi
        figure.set_dpi(dpi)
        engine.execute(figure)
        figure.set_dpi(own)
        figure.set_layout_engine(None)


def _plain_ticks(figure: Any) -> None:
    """Typeset an axis's numbers as mathematics only if it shows a power of ten. They look the same
    as plain text, and parsing them would take half the time of saving."""
    from matplotlib.ticker import ScalarFormatter

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_locs(axis.get_majorticklocs())
            formatter.set_useMathText(bool(formatter.get_offset()))


def _stack_panels(figure: Any) -> None:
    """Rearrange a page-wide figure for a phone, on which its lettering would be too small."""
    grid = [axes for axes in figure.axes if axes.get_subplotspec()]
    if not grid or figure.get_figwidth() <= _PHONE_WIDTH:
        return
    height = figure.get_figheight() / grid[0].get_gridspec().nrows
    columns = 1 if len(grid) <= _ONE_COLUMN else 2
    rows = math.ceil(len(grid) / columns)
    figure.set_size_inches(_PHONE_WIDTH, 0.4 + rows * height)
    for axes, place in zip(grid, figure.add_gridspec(rows, columns), strict=False):
        axes.set_subplotspec(place)
        axes.tick_params(labelbottom=True, labelleft=True)
    if figure.legends:
        title = figure.legends.pop().get_title().get_text()
        legend_below(figure, title or None)
        _add_fonts(figure)
    figure.set_layout_engine("constrained")


def _add_fonts(figure: Any) -> None:
    """Fall back on installed fonts for letters, such as Chinese ones, that the default lacks."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {ord(char) for text in texts for char in text.get_text() if char.isprintable()}
    missing -= get_font(findfont(FontProperties())).get_charmap().keys()
    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: font.name) if missing else ():
        if font.style != "normal" or font.name.startswith("Last Resort"):
            continue
        try:
            covered = missing & get_font(font.fname).get_charmap().keys()
        except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
            continue
        if covered:
            families.append(font.name)
            if not (missing := missing - covered):
                break
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
