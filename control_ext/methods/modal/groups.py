"""A model as a sum of groups of modes. Poles that are close, or that cancel, share a group."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import slycot
from scipy.sparse.csgraph import connected_components

from ...linalg.dense.hidden import without_hidden
from ...linalg.dense.modes import Split
from ...linalg.dense.norms import gains
from ...linalg.dense.response import Response
from ...linalg.dense.schur import Form, decoupled, margins, schur_poles
from ...linalg.model import Array, Model, block_diagonal, spans, times
from ...linalg.sparse.structure import NOMINAL
from ...linalg.tolerances import NEGLIGIBLE, SLACK

_CLOSE = 2e-4  # the relative distance within which poles stay together
_COUPLING = 1e5  # the largest entry of a change of states that parts two groups
_CANCEL = 0.1  # neighbours stay together if their sum is less than this of each


class Group(NamedTuple):
    """Some modes, without D, and the maps from x to their states and back."""

    model: Model
    left: Array
    right: Array
    undamped: bool = False
    size: float = np.inf
    """The peak gain; for undamped modes, that with a nominal damping."""

    @property
    def poles(self) -> Array:
        """On the model's timebase."""
        return schur_poles(self.model.A)

    @property
    def contribution(self) -> float:
        """The peak gain."""
        return np.inf if self.undamped and self.size else self.size

    def at(self, points: Array) -> Array:
        """Return the transfer matrix at some points."""
        return Response(self.model, self.poles).at(points)


def continuous_poles(poles: Array, discrete: bool) -> Array:
    """Return poles as values of s, for a sampling period of 1."""
    with np.errstate(divide="ignore"):
        return np.log(poles + 0j) if discrete else poles


def grouped(split: Split, model: Model) -> tuple[Split, list[Group]]:
    """Return the split with only growing modes and integrators kept, and groups of the others.

    Its stable part holds the damped modes alone.
    """
    kept, undamped = _by_damping(split)
    k, rest = split.kept.n, undamped.model.parallel(split.stable)
    left, right = split.stable_maps()
    split = without_hidden(
        split._replace(
            kept=kept.model,
            stable=rest,
            poles=schur_poles(rest.A),
            left=np.vstack([kept.left, undamped.left, left]),
            right=np.hstack([kept.right, undamped.right, right]),
        )
        if k
        else split,
        model,
    )
    kept, more = _by_damping(split)  # dropping hidden modes may have split the model anew
    count = 0 if more.model.n else undamped.model.n
    whole = Group(split.stable._replace(D=0 * model.D), *split.stable_maps())
    undamped = more if more.model.n else _states(whole, slice(count))
    damped = _states(whole, slice(count, None))
    groups = _groups(undamped._replace(undamped=True)) + _groups(damped)
    floor = NEGLIGIBLE * max((group.size for group in groups), default=0.0)
    groups = [g._replace(size=0.0) if g.undamped and g.size <= floor else g for g in groups]
    left, right = np.vstack([kept.left, damped.left]), np.hstack([kept.right, damped.right])
    stable = damped.model._replace(D=model.D)
    return Split(kept.model, stable, damped.poles, left, right, *split[5:]), groups


def joined(groups: list[Group]) -> Group:
    """Return several groups as one."""
    models, lefts, rights, *_ = zip(*groups, strict=True)
    A = block_diagonal([model.A for model in models])
    B, C = np.vstack([model.B for model in models]), np.hstack([model.C for model in models])
    model = models[0]._replace(A=A, B=B, C=C)
    return Group(model, np.vstack(lefts), np.hstack(rights), groups[0].undamped)


def _by_damping(split: Split) -> tuple[Group, Group]:
    """Part the kept modes into those that must stay, and undamped resonances."""
    k, poles = split.kept.n, schur_poles(split.kept.A)
    speeds = abs(poles - split.kept.origin)
    stay = (speeds <= split.radius) | (abs(margins(poles, split.kept.discrete)) > SLACK * speeds)
    form = Form(split.kept, poles, split.left[:k], split.right[:, :k], [slice(0, k)])
    form, count = decoupled(form, stay), np.count_nonzero(stay)
    whole = Group(form.model, form.left, form.right)
    return _states(whole, slice(count)), _states(whole, slice(count, None))


def _states(group: Group, own: slice | Array) -> Group:
    A, B, C, D, discrete = group.model
    model = Model(A[own][:, own], B[own], C[:, own], D, discrete)
    return Group(model, group.left[own], group.right[:, own], group.undamped)


def _groups(whole: Group) -> list[Group]:
    blocks = [_sized(block) for block in _blocks(whole)]
    if len(blocks) < 2:
        return blocks
    owner = np.repeat(np.arange(len(blocks)), [block.model.n for block in blocks])
    poles = np.concatenate([block.poles for block in blocks])
    distances = abs(poles[:, None] - poles)
    distances[owner[:, None] == owner] = np.inf
    first, second = np.nonzero(distances <= _CLOSE * abs(poles - whole.model.origin))
    pairs = list(zip(owner[first], owner[second], strict=True))
    for i, j in set(zip(owner, owner[distances.argmin(axis=1)], strict=True)):
        sizes = blocks[i].size, blocks[j].size
        alike = min(sizes) > (1 - 2 * _CANCEL) * max(sizes)
        if alike and _sized(joined([blocks[i], blocks[j]])).size < _CANCEL * min(sizes):
            pairs.append((i, j))
    links = scipy.sparse.coo_array(
        (np.ones(len(pairs)), np.array(pairs, int).reshape(-1, 2).T), (len(blocks),) * 2
    )
    count, labels = connected_components(links, directed=False)
    members = [[blocks[i] for i in np.flatnonzero(labels == label)] for label in range(count)]
    return [own[0] if len(own) == 1 else _sized(joined(own)) for own in members]


def _blocks(whole: Group) -> list[Group]:
    """Return the smallest diagonal blocks that a well-conditioned change of states gives."""
    if not whole.model.n:
        return []
    count, labels = connected_components(scipy.sparse.csr_array(whole.model.A != 0), directed=False)
    blocks = []
    for label in range(count):
        part = _states(whole, np.flatnonzero(labels == label))
        (T, B, C, D, discrete), n = part.model, part.model.n
        if n == 1 or (n == 2 and T[1, 0]):
            blocks.append(part)
            continue
        T, X, sizes, _ = slycot.mb03rd(n, T, np.eye(n), pmax=_COUPLING)
        Y = np.linalg.inv(X)
        model = Model(T, times(Y, B), times(C, X), D, discrete)
        part = Group(model, times(Y, part.left), times(part.right, X), part.undamped)
        blocks += [_states(part, own) for own in spans(sizes)]
    return blocks


def _sized(group: Group) -> Group:
    """Return a group with its peak gain, from the frequencies around its poles."""
    discrete = group.model.discrete
    s = continuous_poles(group.poles, discrete)
    s = s[np.isfinite(s) & (s.imag >= 0)]
    s = s[:: 1 + len(s) // 20]
    flanks = s.imag + np.linspace(-1, 1, 9)[:, None] * s.real
    omega = np.concatenate([[0.0, np.pi * discrete], abs(s), flanks.ravel()])
    points = 1j * omega + (NOMINAL * abs(s).max(initial=0.0) if group.undamped else 0.0)
    return group._replace(size=float(gains(group.at(np.exp(points) if discrete else points)).max()))
