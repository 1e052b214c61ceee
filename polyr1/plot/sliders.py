"""A picture that follows a slider, in Jupyter."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from polyr1.errors import InputError, MissingExtraError, optional
from polyr1.plot.canvas import as_png
from polyr1.support.display import shortened


def slider(draw: Callable[[Any], Any], values: Iterable[Any], name: str = "") -> Any:
    """Return a widget that shows the figure `draw(value)` as a slider moves over the values.

    Each figure is drawn once, when the slider first rests on its value. Without ipywidgets, this
    says how to install it, and returns the figure for the first value.
    """
    if not (choices := list(values)):
        raise InputError("a slider needs at least one value")
    try:
        widgets = optional("ipywidgets", "sliders")
    except MissingExtraError as error:
        print(f"There is no slider: {error}")
        return draw(choices[0])

    @cache
    def png(place: int) -> bytes:
        if not hasattr(figure := draw(choices[place]), "savefig"):
            raise InputError(f"the slider's function must return a figure, not {shortened(figure)}")
        return as_png(figure)

    handle = widgets.SelectionSlider(
        options=[(_text(value), place) for place, value in enumerate(choices)],
        description=name,
        continuous_update=False,
    )
    picture = widgets.Image(value=png(0), format="png", layout={"align_self": "flex-start"})
    handle.observe(lambda change: setattr(picture, "value", png(change.new)), "value")
    return widgets.VBox([handle, picture])


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else shortened(value, 20)
