"""Reduced models plotted against the original."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.lines import Line2D

from ..adapters.systems import unpack
from ..linalg.dense.form import schur_model
from ..linalg.dense.norms import gains
from ..linalg.dense.response import Response
from ..linalg.model import Array
from .style import caption, finish, get_axes, plain, style

_POINTS = 500
_DEPTH = 1e-8  # how far below its highest curve an axis reaches, at most
_GREY = "0.7"


class Compared(NamedTuple):
    """A reduced model, and how its error is shown. A report gives it by ``__compared__``."""

    system: Any
    measure: str | None = None
    """The name of the measure, unless it is the gain of G - G_r."""
    curve: Callable[[Array], Array] | None = None
    """The error at some frequencies, likewise."""
    bound: float | None = None


def reduction_plot(
    full: Any,
    reduced: Any,
    omega: Any = None,
    *,
    ax: Any = None,
    label: str | Sequence[str] | None = None,
    title: str | None = None,
    dB: bool | None = None,
    Hz: bool | None = None,
    **kwargs: Any,
) -> control.ControlPlot:
    """Plot reduced models against the original, with their errors over frequency.

    The upper axes show each model's gain: for several inputs or outputs, its
    largest singular value. The lower axes show the gain of the difference. For
    a report they show its error in its method's own measure, and its bound.

    Parameters
    ----------
    full : StateSpace, TransferFunction or FrequencyResponseData
    reduced : system or Reduction, or a list of them
    omega : array_like, optional
        Frequencies in rad/s, or their two limits. By default they span the
        poles and include each resonance.
    ax : two matplotlib axes, optional
    label : str or list of str, optional
        One for each reduced model. The default is its order.
    title : str, optional
    dB, Hz : bool, optional
        As in `control.bode_plot`, with the same defaults.
    **kwargs
        Line properties for the reduced models.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> G = cx.examples.shear_building()
    >>> cx.reduction_plot(G, G.balred([4, 10])).axes.shape
    (2, 1)
    """
    items = list(reduced) if isinstance(reduced, (list, tuple)) else [reduced]
    items = [x.__compared__() if hasattr(x, "__compared__") else Compared(x) for x in items]
    systems = [item.system for item in items]
    forms = [schur_model(unpack(sys, "reduced")[0]) for sys in systems]
    responses = [Response(form.model, form.poles) for form, _, _ in forms]
    labels = _labels(label, responses)
    sampled = isinstance(full, control.FrequencyResponseData)
    own = None if sampled else schur_model(unpack(full, "full")[0])
    _check_match(full, systems)
    period = float(full.dt or 1)
    if own is None:
        if omega is not None:
            raise ValueError("omega cannot be given when full is frequency-response data")
        shown = (full.omega > 0) & np.isfinite(full.omega)
        omega, values = full.omega[shown], full.frdata.transpose(2, 0, 1)[shown]
    else:
        original = Response(own[0].model, own[0].poles)
        slowest = max(radius for _, _, radius in (own, *forms)) / period
        omega = _frequencies(omega, original, responses, period, slowest)
        values = _sample(original, omega * period)

    dB = control.config.defaults["freqplot.dB"] if dB is None else dB
    Hz = control.config.defaults["freqplot.Hz"] if Hz is None else Hz
    axes = get_axes(ax, (2, 1), sharex=True)
    top, bottom = axes.flat
    lines: list[list[Any]] = [[], []]

    def draw(panel: int, gain: Array, **options: Any) -> Line2D:
        gain = np.where(np.isfinite(gain) & (gain > 0), gain, np.nan)
        if np.isnan(gain).all():  # a log axis cannot show it, so the legend says so
            options["label"] += " (zero)"
        data = control.frd(gain, omega, dt=full.dt if panel == 0 and not lines[0] else 0)
        plot = control.singular_values_plot(
            data, ax=axes[panel, 0], dB=dB, Hz=Hz, grid=False, show_legend=False, **options
        )
        lines[panel] += plot.lines[0]
        return plot.lines[0][0]

    with style():
        draw(0, gains(values), label="full", color=_GREY, linewidth=3)
        for i, (item, response, text) in enumerate(zip(items, responses, labels, strict=True)):
            reduced_values = _sample(response, omega * period)
            options = {"color": f"C{i}", "label": caption(text), **kwargs}
            draw(0, gains(reduced_values), **options)
            with np.errstate(all="ignore"):
                error = item.curve(omega * period) if item.curve else gains(values - reduced_values)
            color = draw(1, error, **options).get_color()
            if bound := item.bound:
                level = 20 * np.log10(bound) if dB else bound
                text = "bound" if len(items) == 1 else f"bound, {caption(text)}"
                lines[1].append(bottom.axhline(level, color=color, linestyle="--", label=text))

        unit = " [dB]" if dB else ""
        gain_name = "Magnitude" if full.issiso() else "Largest singular value"
        top.set(xlabel="", ylabel=gain_name + unit)
        bottom.set_ylabel("Error" + unit)
        own_measures = sorted({item.measure for item in items if item.measure})
        if own_measures:
            bottom.set_title("Error measure: " + "; ".join(own_measures), fontsize="small")
        for panel, drawn in zip(axes.flat, lines, strict=True):
            _limit_depth(panel, dB)
            panel.grid(True, alpha=0.4)
            named = [d for d in drawn if panel is top or d.get_label() not in map(plain, labels)]
            if named:
                panel.legend(handles=named, ncols=1 + len(named) // 6)
        if ax is not None and title:
            top.set_title(caption(title))
    default = f"Reduction of {plain(full.name)}"
    return finish(axes, lines, None if ax is not None else default if title is None else title)


def _labels(label: str | Sequence[str] | None, responses: list[Response]) -> list[str]:
    if not responses:
        raise ValueError("reduced is empty; give at least one reduced model or report")
    if label is None:
        return [f"order {response.model.n}" for response in responses]
    labels = [label] if isinstance(label, str) else list(label)
    if len(labels) != len(responses):
        raise ValueError(f"label must have one entry for each of the {len(responses)} models")
    return labels


def _check_match(full: Any, systems: list[Any]) -> None:
    for sys in systems:
        if (sys.noutputs, sys.ninputs) != (full.noutputs, full.ninputs):
            raise ValueError(
                f"reduced has {sys.noutputs} outputs and {sys.ninputs} inputs, but full has "
                f"{full.noutputs} and {full.ninputs}; compare a model with its own reductions"
            )
        if sys.dt is not None and (sys.dt or 0) != (full.dt or 0):
            raise ValueError(f"reduced has dt={sys.dt}, but full has dt={full.dt}; resample one")


def _frequencies(
    omega: Any, full: Response, reduced: list[Response], period: float, slowest: float
) -> Array:
    """Return the caller's frequencies, or a grid that shows every resonance in its range.

    Poles up to `slowest` are integrators.
    """
    discrete = full.model.discrete
    own = [response.poles for response in (full, *reduced)]
    if discrete:
        own = [np.log(poles[poles != 0]) / period for poles in own]
    poles = np.concatenate(own)
    if omega is not None:
        omega = np.asarray(omega, float).ravel()
        if len(omega) < 2 or not (np.isfinite(omega).all() and (omega > 0).all()):
            raise ValueError("omega must hold two or more positive frequencies, in rad/s")
        if len(omega) > 2:
            return np.unique(omega)
        low, high = np.sort(omega)
    else:
        sizes = np.abs(poles)
        sizes = sizes[sizes > slowest] if (sizes > slowest).any() else np.ones(1)
        # Far above the reduced models' poles there is only roll-off to see.
        fastest = np.abs(poles[len(own[0]) :]).max(initial=0.0) or np.inf
        high = np.pi / period if discrete else max(min(sizes.max(), 30 * fastest), sizes.min()) * 10
        low = min(sizes.min() / 10, high / 100)
    peaks = poles.imag[(poles.imag > 20 * np.abs(poles.real)) & (poles.real != 0)]
    inside = peaks[(peaks > low) & (peaks < high)]
    return np.union1d(np.geomspace(low, high, _POINTS), inside)


def _sample(response: Response, omega: Array) -> Array:
    with np.errstate(all="ignore"):  # a pole on the axis leaves a gap in the curve
        return response(omega)


def _limit_depth(ax: Any, dB: bool) -> None:
    """Keep a deep roll-off, or a zero, from flattening the rest."""
    ax.margins(y=0.08)
    ax.autoscale(axis="y")
    bottom, _ = ax.get_ylim()
    highest = ax.dataLim.y1
    floor = highest + 20 * np.log10(_DEPTH) if dB else highest * _DEPTH
    if bottom < floor:
        ax.set_ylim(floor, highest + 8 if dB else highest * 2.5)
