"""The Schur form of a whole model: LAPACK's if the guard passes it, and else the careful one."""

import numpy as np

from . import guard
from .careful import careful_form, natural_scale
from .model import Array, Model, largest, times
from .scaling import equilibrate, rescale
from .schur import Form, margins, schur_form, schur_poles
from .stability import Boundary, boundary_poles

_FAITHFUL = 1e-11  # the relative change of the response that LAPACK's form may cause
_USABLE = 1e-6  # and the careful one
_NEAR = 1e-6  # LAPACK is not trusted with a pole this near the boundary, relative to its block
_SCALINGS = 2  # evening out rows and columns is local, and can drift along a chain of states
STIFF = 1e8  # or with poles whose speeds differ by this factor


def schur_model(model: Model, low: Model | None = None) -> tuple[Form, Boundary]:
    """Return a model in real Schur form, and mark its poles on the stability boundary.

    `low` holds further digits of the model's entries. Raises ValueError if no form in
    double precision has the response of the model's own numbers.
    """
    scaled, scale = equilibrate(model)
    form = _plain_form(scaled)
    if not low and _is_faithful(scaled, form):
        return _finished(form, boundary_poles(scaled.A, form), scale)
    tried = []
    for _ in range(_SCALINGS):
        scaled, digits = rescale(model, scale), rescale(low, scale) if low else None
        form = careful_form(scaled, digits)
        boundary = boundary_poles(scaled.A, form)
        form = _rescaled(form, boundary.marked)
        miss = guard.doubled_miss(scaled, digits, form, boundary.marked)
        tried.append((miss, form, boundary, scale))
        if miss <= _FAITHFUL:
            break
        scale = scale * guard.even_scale(form, boundary.marked)
    miss, form, boundary, scale = min(tried, key=lambda attempt: attempt[0])
    if miss > _USABLE:
        raise ValueError(
            "the model cannot be held in double precision: its poles are so sensitive to "
            f"its entries that its response changes by a relative {miss:.1e} in every Schur "
            "form; build it from sections of low order, in state-space form"
        )
    return _finished(form, boundary, scale)


def is_stable(model: Model) -> bool:
    """Tell whether every pole of a model in any coordinates is stable."""
    form, boundary = schur_model(model)
    return not boundary.marked.any() and bool((margins(form.poles, model.discrete) > 0).all())


def _finished(form: Form, boundary: Boundary, scale: Array) -> tuple[Form, Boundary]:
    form = _on_boundary(form, boundary.exact)
    return form._replace(left=form.left / scale, right=form.right * scale[:, None]), boundary


def _plain_form(model: Model) -> Form:
    A, B, C, D, discrete = model
    T, Z, poles = schur_form(A)
    return Form(
        Model(T, times(Z.T, B), times(C, Z), D, discrete), poles, Z.T, Z, [slice(0, len(A))]
    )


def _is_faithful(model: Model, form: Form) -> bool:
    """Tell whether LAPACK's form has the poles and the response of the model."""
    if model.n < 2:
        return True
    poles, discrete = form.poles, model.discrete
    speeds = np.abs(poles - 1 if discrete else poles)
    if speeds.max() > STIFF * speeds.min(where=speeds > 0, initial=np.inf):
        return False
    distance = np.abs(margins(poles, discrete))
    distance = np.where(distance > 0, distance, speeds)
    near = (distance > 0) & (distance < _NEAR * largest(model.A))
    if near.any():
        # Only the states that a pole was computed from can have moved it.
        sizes = np.abs(model.A).max(axis=1, keepdims=True) * (form.right[:, near] != 0)
        if (distance[near] < _NEAR * sizes.max(axis=0)).any():
            return False
    return guard.miss(model, form) <= _FAITHFUL


def _rescaled(form: Form, boundary: Array) -> Form:
    """Return a careful form in the scale that later steps, in double precision, disturb least."""
    T, poles, scale = form.model.A, form.poles, np.ones(form.model.n)
    distances = np.abs(margins(poles, form.model.discrete))
    for own in form.parts:
        if own.stop - own.start > 1:
            inside = ~boundary[own]
            scale[own] = natural_scale(T[own, own], poles[own][inside], distances[own][inside])
    left, right = form.left / scale[:, None], form.right * scale
    return form._replace(model=rescale(form.model, scale), left=left, right=right)


def _on_boundary(form: Form, exact: Array) -> Form:
    """Put the marked poles on the boundary, so that the next reduction finds them there."""
    if not exact.any():
        return form
    T = form.model.A.copy()
    for i in np.flatnonzero(exact & (form.poles.imag >= 0)):
        own = slice(i, i + 2 if form.poles[i].imag else i + 1)
        if form.model.discrete:
            T[own, own] /= abs(form.poles[i])
        else:
            np.fill_diagonal(T[own, own], 0.0)
    return form._replace(model=form.model._replace(A=T), poles=schur_poles(T))
