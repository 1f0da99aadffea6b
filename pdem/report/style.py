"""What all figures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The Okabe-Ito palette, which readers with any common colour-vision deficiency can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#555555"
COLORS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY)
LINE_STYLES = ("-", "--", "-.", ":")
FIGURE_SIZE = (5.6, 3.7)


def axes(ax: Axes | None, projection: str | None = None) -> Axes:
    """The caller's axes, or new ones that pyplot can show."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot(
            projection=projection
        )
    return ax


def file_axes(projection: str | None = None) -> Axes:
    """Axes for a figure that only goes to a file: no window and no global state."""
    return Figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot(projection=projection)


def literal(text: str) -> str:
    """A user's text, kept from being read as mathtext."""
    return text.replace("$", r"\$")


def label(name: str, unit: str = "") -> str:
    return literal(f"{name} ({unit})" if unit else name)


def density_label(unit: str, name: str = "density") -> str:
    """The label of a quantity per ``unit``."""
    return label(name, unit and (f"1/{unit}" if unit.isalpha() else f"per {unit}"))
