"""Find the one sensible layout of an array, or list the choices.

Each convention gives (sensible, others): the layouts that the shape supports, and further ones
that are only ever offered. A layout with more streams than antennas is never sensible, because
nothing tells it from a transposed one.
"""

import re
from dataclasses import replace

from .layout import ANTENNA, COMPLEX, PATH, SAMPLE, STREAM, Layout
from .messages import ChannelFileError, choices, option
from .stored import StoredArray

Shape = tuple[int, ...]
Readings = tuple[list[Layout], list[Layout]]

_LARGEST_COMMON_ARRAY = 256
# MATLAB's own order puts antennas first, so a long first axis is more often antennas there.
_LARGEST_COMMON_ARRAY_IN_MATLAB = 1024
_REVERSED = "downlink, transposed"
_QUADRIGA_NAMES = {"coeff", "coeffs", "fr"}


def infer_layout(name: str, array: StoredArray, from_matlab: bool) -> Layout:
    sensible, others = _readings(name, array, from_matlab)
    sensible = _distinct(sensible)
    if len(sensible) == 1:
        return sensible[0]
    offered = [(layout.text, str(layout)) for layout in _distinct(sensible + others)]
    if not offered:
        raise ChannelFileError(
            f"{name} is {array}, not a matrix. Name another array in {option('variable')}, or "
            f"give its axes in {option('axes')}."
        )
    raise ChannelFileError(
        f"{name} is {array}, which can be read in several ways. Choose one, or give each axis "
        f"your own role:{choices('axes', offered)}"
    )


def _distinct(layouts: list[Layout]) -> list[Layout]:
    """Drop layouts that differ from an earlier one only on axes of length 1."""
    first: dict[tuple[str, ...], Layout] = {}
    for layout in layouts:
        roles = zip(layout.roles, layout.shape, strict=True)
        first.setdefault(tuple(role for role, length in roles if length > 1), layout)
    return list(first.values())


def _readings(name: str, array: StoredArray, from_matlab: bool) -> Readings:
    words = set(re.split("[^a-z]+", name.lower()))
    shape, stacked = array.shape, array.stacked_axes

    def of(shape: Shape) -> Readings:
        if stacked:
            return _series(shape[:stacked], shape[stacked:], words, from_matlab)
        return _single(shape, words, from_matlab)

    sensible: list[Layout] = []
    others: list[Layout] = []
    if not array.is_complex and len(shape) - stacked >= 3:
        # Parts stand last, first, or after the batch axis as the channels of an image do.
        for axis in (
            len(shape) - 1,
            stacked,
            *([stacked + 1] if len(shape) - stacked == 4 else []),
        ):
            if shape[axis] == 2:
                found, offered = of(shape[:axis] + shape[axis + 1 :])
                sensible += [_insert(layout, axis, (2,), COMPLEX) for layout in found]
                others += [_insert(layout, axis, (2,), COMPLEX) for layout in offered]
    found, offered = of(shape)
    # Channels are complex: with an axis that could hold the parts, real values are only offered.
    if sensible or others:
        return sensible, others + found
    return found, offered


def _insert(layout: Layout, axis: int, lengths: Shape, role: str) -> Layout:
    return replace(
        layout,
        shape=layout.shape[:axis] + lengths + layout.shape[axis:],
        roles=layout.roles[:axis] + (role,) * len(lengths) + layout.roles[axis:],
    )


def _is_tall(layout: Layout) -> bool:
    return layout.length(ANTENNA) >= layout.length(STREAM)


def _transposed(layout: Layout) -> Layout:
    swap = {ANTENNA: STREAM, STREAM: ANTENNA}
    roles = tuple(swap.get(role, role) for role in layout.roles)
    return Layout(layout.shape, roles, _notes(layout.note, _REVERSED))


def _notes(*notes: str) -> str:
    return ", ".join(filter(None, notes))


def _single(shape: Shape, words: set[str], from_matlab: bool) -> Readings:
    if len(shape) < 2:
        return [], []
    if len(shape) == 2:
        matrix = Layout(shape, (ANTENNA, STREAM))
        vectors = Layout(shape, (SAMPLE, ANTENNA))
        return [matrix] if _rank(matrix, from_matlab) else [], [
            matrix,
            _transposed(matrix),
            vectors,
        ]
    if len(shape) in (6, 7):
        return _sionna(shape, words)
    if len(shape) <= 4 and words & _QUADRIGA_NAMES:
        link = _quadriga(shape, words)
        if not _is_tall(link):
            link = _transposed(link)
        # Others use these names too: trust them only where format and size agree.
        if rank := _rank(link, from_matlab):
            found, offered = _single(shape, set(), from_matlab)
            return [link] if from_matlab and rank == 2 else [], [link, *found, *offered]
    if len(shape) > 3 and 1 in (shape[0], shape[-1]):
        axis, rest = (len(shape) - 1, shape[:-1]) if shape[-1] == 1 else (0, shape[1:])
        # [1, tx, carrier, snapshot] in MATLAB is a receiver with one antenna, not a batch of one.
        if axis or not from_matlab:
            found, offered = _single(rest, words, from_matlab)
            return (
                [_insert(layout, axis, (1,), SAMPLE) for layout in found],
                [_insert(layout, axis, (1,), SAMPLE) for layout in offered],
            )
    return _samples_first_or_last(shape, from_matlab)


def _quadriga(shape: Shape, words: set[str]) -> Layout:
    """[rx, tx, path or carrier, snapshot]."""
    if words & {"coeff", "coeffs"} and len(shape) > 2:
        roles = (ANTENNA, STREAM, PATH) + (SAMPLE,) * (len(shape) - 3)
        return Layout(shape, roles, "QuaDRiGa coefficients, paths summed")
    return Layout(shape, (ANTENNA, STREAM) + (SAMPLE,) * (len(shape) - 2))


def _is_common_array(antennas: int, from_matlab: bool) -> bool:
    largest = _LARGEST_COMMON_ARRAY_IN_MATLAB if from_matlab else _LARGEST_COMMON_ARRAY
    return antennas <= largest and _is_round(antennas)


def _is_round(number: int) -> bool:
    """Whether it is a power of two or three times one."""
    return number // (number & -number) in (1, 3)


def _rank(layout: Layout, from_matlab: bool) -> int:
    """2 for the size of a common antenna array, 1 for a possible one, 0 for neither."""
    antennas = layout.length(ANTENNA)
    if not _is_tall(layout):
        return 0
    if _is_common_array(antennas, from_matlab):
        return 2
    return int(antennas <= _LARGEST_COMMON_ARRAY or _is_round(antennas))


def _samples_first_or_last(shape: Shape, from_matlab: bool) -> Readings:
    samples = (SAMPLE,) * (len(shape) - 2)
    first = Layout(shape, (*samples, ANTENNA, STREAM))
    last = Layout(shape, (ANTENNA, STREAM, *samples))
    native, foreign = (last, first) if from_matlab else (first, last)
    others = [native, foreign]
    others += [_transposed(layout) for layout in others if not _is_tall(layout)]
    if len(shape) == 4 and from_matlab:
        others.append(_quadriga(shape, {"coeff"}))
    ranks = {layout: _rank(layout, from_matlab) for layout in (native, foreign)}
    rival, best = sorted(ranks, key=ranks.__getitem__)
    if ranks[best] == ranks[rival]:
        return [], others
    # The likelier size alone would be a guess: it needs the longer sample axis, or two more signs.
    rival_side = max(rival.length(ANTENNA), rival.length(STREAM))
    rival_is_common = _is_common_array(rival_side, from_matlab)
    if from_matlab and rival is native and rival_is_common:
        return [], others  # QuaDRiGa's downlink, [few rx, many tx, ...], looks like this
    signs = (best is native, ranks[best] == 2, ranks[rival] == 0 and not rival_is_common)
    is_clear = best.length(SAMPLE) > rival.length(SAMPLE) or sum(signs) >= 2
    return [best] if is_clear else [], others


def _sionna(shape: Shape, words: set[str]) -> Readings:
    """[batch (PHY only), rx, rx antenna, tx, tx antenna, time, frequency]."""
    batch = (SAMPLE,) * (len(shape) - 6)
    source = "Sionna PHY" if batch else "Sionna RT"
    response = ((SAMPLE, SAMPLE), "frequency response")
    impulse = ((PATH, SAMPLE), "paths summed")
    if words & {"a", "cir"}:
        endings = [impulse]
    elif "taps" in words:
        endings = [((SAMPLE, PATH), "taps summed")]
    elif shape[-1] == 1 < shape[-2] and not words & {"cfr", "freq"}:
        endings = [response, impulse]  # [time, one frequency] looks like [path, one time step]
    else:
        endings = [response]
    sensible, others = [], []
    for ending, content in endings:
        for direction, apart, together in (
            ("uplink", (SAMPLE, ANTENNA, STREAM, STREAM), (ANTENNA, ANTENNA, STREAM, STREAM)),
            (_REVERSED, (STREAM, STREAM, SAMPLE, ANTENNA), (STREAM, STREAM, ANTENNA, ANTENNA)),
        ):
            note = f"{source} {content}, {direction}"
            layouts = [
                Layout(shape, batch + apart + ending, note),
                Layout(shape, batch + together + ending, f"{note}, base stations joined"),
            ]
            others += layouts
            # One square link fits both directions; it is then taken as stored.
            is_square = layouts[0].length(ANTENNA) == layouts[0].length(STREAM)
            is_one_link = shape[-6] == shape[-4] == 1
            if _is_tall(layouts[0]) and not (direction == _REVERSED and is_square and is_one_link):
                sensible += layouts
    return sensible, others


def _series(grid: Shape, member: Shape, words: set[str], from_matlab: bool) -> Readings:
    """Arrays that were stored one by one, each a user or a sample."""
    if len(member) < 2:
        shape, samples = grid + member, (SAMPLE,) * (len(grid) - 1)
        return [], [Layout(shape, (*samples, STREAM, ANTENNA))] if member else []
    found, offered = _single(member, words, from_matlab)
    links = found or offered
    if from_matlab and len(member) <= 4:
        link = _quadriga(member, words)
        links = [link, _transposed(link)]
        offered = links + found + offered
        # A user with one antenna shows the order of the axes; otherwise the shape has to.
        if 1 in member[:2] or words & _QUADRIGA_NAMES:
            found = [link if _is_tall(link) else links[1]]
    as_samples = [_insert(layout, 0, grid, SAMPLE) for layout in found]
    others = [_insert(layout, 0, grid, SAMPLE) for layout in offered]
    as_users = []
    for axis in range(len(grid)):
        roles = tuple(STREAM if i == axis else SAMPLE for i in range(len(grid)))
        for link in links:
            note = _notes("one array per user", link.note)
            as_users.append(Layout(grid + member, roles + link.roles, note))
        if len(member) == 2:
            for vectors in ((ANTENNA, SAMPLE), (SAMPLE, ANTENNA)):
                others.append(Layout(grid + member, roles + vectors, "one array per user"))
    tall = [layout for layout in as_users if _is_tall(layout)]
    sensible = tall + [layout for layout in as_samples if layout.length(STREAM) > 1]
    return sensible if found else [], tall + as_samples + others + as_users
