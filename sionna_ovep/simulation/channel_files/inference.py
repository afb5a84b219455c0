"""Take the reading that the conventions single out, or list every reading that opens.

Runs resume by a file's fingerprint, so a shape that is taken today must keep its reading.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import permutations, product

from .layout import ANTENNA, COMPLEX, PATH, SAMPLE, STREAM, Layout
from .messages import ChannelFileError, choices, option
from .stored import Shape, StoredArray
from .variables import QUADRIGA_LIB

_UNLIKELY, _POSSIBLE, _COMMON = range(3)
_MOST_AXES_LISTED = 8
_REVERSED = "downlink, transposed"
_COEFFICIENTS = {"coeff", "coeffs"}
_QUADRIGA = {"fr", *_COEFFICIENTS}


def infer_layout(name: str, array: StoredArray, from_matlab: bool, ask: bool) -> Layout:
    words = set(re.split("[^a-z]+", name.lower()))
    known = _conventions(name, words, array, from_matlab)
    likely = _distinct(layout for layout in known if layout.is_likely)
    if len(likely) == 1 and not ask and not likely[0].problem(array):
        return likely[0]
    others = sorted(
        _every_reading(array, from_matlab, bool(words & {"a", "cir", "taps", *_COEFFICIENTS})),
        key=lambda x: (COMPLEX not in x.roles, min(x.sides) == 1, PATH in x.roles, -_rank(x)),
    )
    layouts = _distinct(likely + known + others)
    if offered := [(layout.text, str(layout)) for layout in layouts if not layout.problem(array)]:
        raise ChannelFileError(
            f"{name} is {array}, which can be read in several ways. Choose one, or give each axis "
            f"your own role:{choices('axes', offered, most=len(offered))}"
        )
    advice = f"Name another array in {option('variable')}, or give its axes in {option('axes')}"
    no_matrix = f"{name} is {array}, not a matrix. {advice}."
    raise ChannelFileError(layouts[0].problem(array) if layouts else no_matrix)


def _every_reading(array: StoredArray, from_matlab: bool, has_paths: bool) -> Iterator[Layout]:
    """Antennas and streams on any two axes; paths, parts and users on any others."""
    shape, end = (*array.shape, 1), len(array.shape)  # MATLAB drops a last axis of length 1
    long = [axis for axis, length in enumerate(shape) if length > 1]
    short = [axis for axis in range(end + (from_matlab or end == 2)) if axis not in long][:2]
    parts = [axis for axis in long if shape[axis] == 2 and not array.is_complex]
    users = [axis for axis in long if axis < array.stacked_axes]
    few_axes = len(long) - bool(parts) - len(users) <= 4
    paths = long if has_paths or few_axes else sorted(array.padded_axes)
    if len(long) > _MOST_AXES_LISTED:
        return
    for antenna, stream in permutations(long + short, 2):
        for part, path, user in product([-1, *parts], [-1, *paths], [-1, *users]):
            given = {part: COMPLEX, path: PATH, user: STREAM, antenna: ANTENNA, stream: STREAM}
            roles = tuple(given.get(axis, SAMPLE) for axis in range(max(end, antenna + 1)))
            if antenna < end or from_matlab:
                yield Layout(shape[: len(roles)], roles)


def _distinct(layouts: Iterable[Layout]) -> list[Layout]:
    """Drop layouts that differ from an earlier one only on axes of length 1."""
    first: dict[tuple[str, ...], Layout] = {}
    for layout in layouts:
        roles = zip(layout.roles, layout.shape, strict=True)
        first.setdefault(tuple(role for role, length in roles if length > 1), layout)
    return list(first.values())


def _conventions(name: str, words: set[str], array: StoredArray, from_matlab: bool) -> list[Layout]:
    grid, member = array.shape[: array.stacked_axes], array.shape[array.stacked_axes :]
    if QUADRIGA_LIB.match(name) and len(member) == 3 and not from_matlab:
        link = Layout(member, (PATH, STREAM, ANTENNA), "quadriga-lib coefficients, paths summed")
        links = [link, _transposed(link)]
        return [replace(x, is_likely=False) for x in _joined(grid, links, links)]

    def of(shape: Shape) -> list[Layout]:
        found = links = _single(shape, words, from_matlab)
        if grid and from_matlab and 2 <= len(shape) <= 4:
            link = _quadriga(shape, words)
            links = [link, _transposed(link)]
            # A user with one antenna shows the order of the axes; otherwise the shape has to.
            if 1 in shape[:2] or words & _QUADRIGA:
                found = [replace(links[not link.is_tall], is_likely=True)]
            links = [replace(x, is_likely=any(y.is_likely for y in found)) for x in links]
        return _joined(grid, found, links) if grid else found

    # Parts stand last, first, or after the batch axis as the channels of an image do.
    places = (len(member) - 1, 0, 1)[: 2 + (len(member) == 4)] if len(member) > 2 else ()
    return [
        _insert(layout, len(grid) + axis, (2,), (COMPLEX,))
        for axis in places
        if member[axis] == 2 and not array.is_complex
        for layout in of(member[:axis] + member[axis + 1 :])
    ] or of(member)


def _joined(grid: Shape, samples: list[Layout], users: list[Layout]) -> list[Layout]:
    """Arrays that were stored one by one: each is a user, or each is a sample."""
    layouts = []
    for axis, link in product(range(len(grid)), users):
        roles = tuple(STREAM if i == axis else SAMPLE for i in range(len(grid)))
        layout = _insert(link, 0, grid, roles)
        note = f"one array per user, {link.note}".strip(", ")
        layouts.append(replace(layout, note=note, is_likely=link.is_likely and layout.is_tall))
    for link in samples:
        layout = _insert(link, 0, grid, (SAMPLE,) * len(grid))
        layouts.append(replace(layout, is_likely=link.is_likely and link.length(STREAM) > 1))
    return layouts


def _insert(layout: Layout, axis: int, lengths: Shape, roles: tuple[str, ...]) -> Layout:
    shape = layout.shape[:axis] + lengths + layout.shape[axis:]
    return replace(layout, shape=shape, roles=layout.roles[:axis] + roles + layout.roles[axis:])


def _transposed(layout: Layout) -> Layout:
    roles = tuple({ANTENNA: STREAM, STREAM: ANTENNA}.get(role, role) for role in layout.roles)
    return replace(layout, roles=roles, note=f"{layout.note}, {_REVERSED}".strip(", "))


def _rank(layout: Layout, from_matlab: bool = False) -> int:
    """A wide matrix is unlikely, because nothing tells it from a transposed one."""
    return _array_size(layout.length(ANTENNA), from_matlab) if layout.is_tall else _UNLIKELY


def _array_size(antennas: int, from_matlab: bool) -> int:
    is_round = antennas // (antennas & -antennas) in (1, 3)  # a power of two or three times one
    # MATLAB's own order puts antennas first, so a long first axis is more often antennas there.
    if is_round and antennas <= (1024 if from_matlab else 256):
        return _COMMON
    return _POSSIBLE if is_round or antennas <= 256 else _UNLIKELY


def _single(shape: Shape, words: set[str], from_matlab: bool) -> list[Layout]:
    if len(shape) < 2:
        return []
    if len(shape) == 2:
        matrix = Layout(shape, (ANTENNA, STREAM))
        return [replace(matrix, is_likely=_rank(matrix) > _UNLIKELY)]
    if len(shape) in (6, 7):
        return list(_sionna(shape, words))
    if len(shape) <= 4 and words & _QUADRIGA:
        link = _quadriga(shape, words)
        link = link if link.is_tall else _transposed(link)
        # Others use these names too: trust them only where format and size agree.
        if rank := _rank(link, from_matlab):
            return [replace(link, is_likely=from_matlab and rank == _COMMON)]
    # [1, tx, carrier, snapshot] in MATLAB is a receiver with one antenna, not a batch of one.
    if len(shape) > 3 and (shape[-1] == 1 or (shape[0] == 1 and not from_matlab)):
        axis, rest = (len(shape) - 1, shape[:-1]) if shape[-1] == 1 else (0, shape[1:])
        return [_insert(x, axis, (1,), (SAMPLE,)) for x in _single(rest, words, from_matlab)]
    samples = (SAMPLE,) * (len(shape) - 2)
    orders = [(*samples, ANTENNA, STREAM), (ANTENNA, STREAM, *samples)]
    usual, other = (Layout(shape, roles) for roles in (orders[::-1] if from_matlab else orders))
    return [
        replace(usual, is_likely=_beats(usual, other, True, from_matlab)),
        replace(other, is_likely=_beats(other, usual, False, from_matlab)),
    ]


def _beats(layout: Layout, rival: Layout, is_usual_order: bool, from_matlab: bool) -> bool:
    """Samples first or last: a likelier number of antennas is not enough without another reason."""
    rank, rival_rank = _rank(layout, from_matlab), _rank(rival, from_matlab)
    rival_is_common = _array_size(max(rival.sides), from_matlab) == _COMMON
    # QuaDRiGa's downlink, [few rx, many tx, ...], is a wide matrix in MATLAB's usual order.
    if rank <= rival_rank or (from_matlab and rival_is_common and not is_usual_order):
        return False
    if layout.length(SAMPLE) > rival.length(SAMPLE):
        return True
    if rival_rank == _UNLIKELY and not rival_is_common:
        return is_usual_order or rank == _COMMON
    return is_usual_order and rank == _COMMON


def _quadriga(shape: Shape, words: set[str]) -> Layout:
    """[rx, tx, path or carrier, snapshot]."""
    if words & _COEFFICIENTS and len(shape) > 2:
        roles = (ANTENNA, STREAM, PATH, SAMPLE)[: len(shape)]
        return Layout(shape, roles, "QuaDRiGa coefficients, paths summed")
    return Layout(shape, (ANTENNA, STREAM, SAMPLE, SAMPLE)[: len(shape)])


def _sionna(shape: Shape, words: set[str]) -> Iterator[Layout]:
    """[batch (PHY only), rx, rx antenna, tx, tx antenna, time, frequency]."""
    batch = (SAMPLE,) * (len(shape) - 6)
    endings = {"frequency response": (SAMPLE, SAMPLE)}
    if words & {"a", "cir"}:
        endings = {"paths summed": (PATH, SAMPLE)}
    elif "taps" in words:
        endings = {"taps summed": (SAMPLE, PATH)}
    elif shape[-1] == 1 < shape[-2] and not words & {"cfr", "freq"}:
        endings["paths summed"] = (PATH, SAMPLE)  # [path, one time] looks like [time, one carrier]
    # One square link fits both directions; it is then taken as stored.
    is_one_square = shape[-6] == shape[-4] == 1 and shape[-5] == shape[-3]
    for content, ending in endings.items():
        for direction, apart, together in (
            ("uplink", (SAMPLE, ANTENNA, STREAM, STREAM), (ANTENNA, ANTENNA, STREAM, STREAM)),
            (_REVERSED, (STREAM, STREAM, SAMPLE, ANTENNA), (STREAM, STREAM, ANTENNA, ANTENNA)),
        ):
            note = f"Sionna {'PHY' if batch else 'RT'} {content}, {direction}"
            layout = Layout(shape, batch + apart + ending, note)
            likely = layout.is_tall and not (direction == _REVERSED and is_one_square)
            yield replace(layout, is_likely=likely)
            yield Layout(shape, batch + together + ending, f"{note}, base stations joined", likely)
