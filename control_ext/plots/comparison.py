"""Reduced models plotted against the original."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import control
import numpy as np

from ..adapters.arguments import read_choice
from ..adapters.signal import as_system
from ..linalg.dense.norms import gains
from ..linalg.model import Array
from .models import POINTS, Compared, Shown, candidates, frequencies
from .panels import Curves, Units, by_channel, overall, steps
from .style import caption, finish, plain, style

PlotType = Literal["frequency", "step"]
Indices = int | str | Sequence[int | str] | None

_CHANNELS = 36  # the most that get axes of their own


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
    deg: bool | None = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    plot_phase: bool = False,
    channels: bool = False,
    plot_type: PlotType = "frequency",
    timepts: Any = None,
    input_indices: Indices = None,
    output_indices: Indices = None,
    **kwargs: Any,
) -> control.ControlPlot:
    """Plot reduced models against the original, with their errors.

    By default the upper axes show each model's gain: for several inputs or outputs, its
    largest singular value. The lower axes show the gain of the difference. For
    a report they show its error in its method's own measure, and its bound.

    Parameters
    ----------
    full : StateSpace, TransferFunction, SparseSystem or FrequencyResponseData
    reduced : system or Reduction, a list of them, or a dict of them by label
    omega : array_like, optional
        Frequencies in rad/s, or their two limits. By default they span the
        poles and include each resonance.
    ax : array of matplotlib axes, optional
        As many as the plot has: by default, two.
    label : str or list of str, optional
        One for each reduced model. The default is its order.
    title : str, optional
    dB, Hz, deg, omega_limits, omega_num : optional
        As in `control.bode_plot`, with the same defaults for the units. As there,
        `omega_limits` is in Hz if the plot is.
    plot_phase : bool, optional
        Whether to add the phase. With several inputs or outputs, that is by channel.
    channels : bool, optional
        Whether each pair of an output and an input gets axes of its own.
    plot_type : {"frequency", "step"}
        "step" shows each channel's step responses, and their errors.
    timepts : array_like or float, optional
        For "step": evenly spaced times, or the last one.
    input_indices, output_indices : int or str, or a list of them, optional
        The channels to show.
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
    plot_type = read_choice(plot_type, get_args(PlotType), "plot_type")
    full = as_system(full)
    items = candidates(full, reduced, label)
    if isinstance(reduced, Mapping) and label is None:  # keys are names, and never formulas
        items = [item._replace(label=plain(item.label)) for item in items]
    rows = _indices(output_indices, full.output_labels, full.noutputs, "output_indices")
    columns = _indices(input_indices, full.input_labels, full.ninputs, "input_indices")
    names = _names(full.output_labels, rows, "y"), _names(full.input_labels, columns, "u")
    some = input_indices is not None or output_indices is not None
    channels = channels or plot_type == "step" or (plot_phase and len(rows) * len(columns) > 1)
    if channels and len(rows) * len(columns) > _CHANNELS:
        raise ValueError(
            f"{len(rows)} by {len(columns)} channels are too many to show; choose some by "
            "output_indices and input_indices"
        )
    models = [Shown.of(item.system, "reduced") for item in items]
    order, period = max(each.response.model.n for each in models), float(full.dt or 1)
    sampled = isinstance(full, control.FrequencyResponseData)
    if sampled and (omega is not None or plot_type == "step"):
        raise ValueError('omega and "step" cannot be given when full is frequency-response data')
    own = None if sampled else Shown.of(full, "full", order)
    defaults = control.config.defaults
    dB, Hz, deg = (
        bool(defaults[f"freqplot.{key}"] if value is None else value)
        for key, value in {"dB": dB, "Hz": Hz, "deg": deg}.items()
    )
    units = Units(dB, Hz, deg, np.pi / period if full.dt else None)
    limits = None if omega_limits is None else _limits(omega_limits, omega, Hz)

    if own is None:
        low, high = (0.0, np.inf) if limits is None else limits
        shown = (
            (full.omega > 0) & (full.omega >= low) & (full.omega <= high) & (full.omega < np.inf)
        )
        x = full.omega[shown]
        values = [full.frdata.transpose(2, 0, 1)[shown], *(each(x * period) for each in models)]
    elif plot_type == "step":
        x, values = _step_responses([own, *models], full.dt, timepts)
    else:
        x = frequencies(
            omega if limits is None else limits, own, models, period, omega_num or POINTS
        )
        values = [each(x * period) for each in (own, *models)]
    values = [each[:, rows][:, :, columns] for each in values]
    if some:  # a method's measure and its bound are those of all channels
        items = [Compared(item.system, label=item.label) for item in items]
    curves = Curves(x, values[0], values[1:], items, kwargs)

    with style():
        if plot_type == "step":
            panels = steps(curves, names, bool(full.dt), ax)
        elif channels:
            panels = by_channel(curves, names, units, plot_phase, ax)
        else:
            panels = overall(curves, _errors(curves, period), units, plot_phase, ax)
        if ax is not None and title:
            panels.axes[0, 0].set_title(caption(title))
    title = f"Reduction of {plain(full.name)}" if title is None else title
    return finish(panels.axes, list(panels.lines.values()), title if ax is None else None)


def _errors(curves: Curves, period: float) -> list[Array]:
    with np.errstate(all="ignore"):
        return [
            item.curve(curves.x * period) if item.curve else gains(curves.full - values)
            for item, values in zip(curves.items, curves.reduced, strict=True)
        ]


def _limits(omega_limits: Any, omega: Any, Hz: bool) -> Array:
    if omega is not None or np.size(omega_limits) != 2:
        raise ValueError("omega_limits must be two frequencies, and cannot be given with omega")
    return np.asarray(omega_limits, float) * (2 * np.pi if Hz else 1)


def _indices(given: Indices, labels: list[str], count: int, argument: str) -> list[int]:
    if given is None:
        return list(range(count))
    keys: Any = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    for key in keys or [None]:
        if key not in labels and (isinstance(key, str) or key not in range(-count, count)):
            raise ValueError(f"{argument} must be numbers below {count}, or among {labels}")
    return [labels.index(key) if isinstance(key, str) else int(key) % count for key in keys]


def _names(labels: list[str], indices: list[int], prefix: str) -> list[str]:
    return [labels[i] if i < len(labels) else f"{prefix}[{i}]" for i in indices]


def _step_responses(models: list[Shown], dt: Any, timepts: Any) -> tuple[Array, list[Array]]:
    """Return the times, which the largest reduced model sets by default, and the responses."""
    systems = [
        control.ss(*each.response.model[:4], dt or 0, remove_useless_states=False)
        for each in models
    ]
    with np.errstate(all="ignore"):
        leader = max(systems[1:], key=lambda sys: sys.nstates)
        times = control.step_response(leader if leader.nstates else systems[0], timepts).time
        responses = [control.step_response(sys, times, squeeze=False) for sys in systems]
    return times, [np.asarray(each.outputs).transpose(2, 0, 1) for each in responses]
