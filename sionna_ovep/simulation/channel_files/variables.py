"""Choose the array that holds the channels: by its name, or because no other one can."""

import math
import re
from collections import defaultdict

from .messages import ChannelFileError, bullet_list, choices, option
from .stored import EMPTY, Catalog, StoredArray, pair, stack

_PART_WORDS = [
    (style(real), style(imag))
    for real, imag in (
        ("real", "imag"),
        ("real", "imaginary"),
        ("re", "im"),
        ("r", "i"),
        ("i", "q"),
    )
    for style in (str.lower, str.title, str.upper)
]
# The other terms of y = Hx + n, which are often saved beside H.
_SIGNAL_NAMES = {"x", "y", "n", "noise", "symbols", "pilots"}
_NUMBER = re.compile(r"([0-9]+)")


def select_variable(catalog: Catalog, variable: str | None) -> tuple[str, StoredArray]:
    if variable is not None:
        if array := _look_up(catalog, variable):
            return variable, array
        raise ChannelFileError(
            f"it has no array {variable!r}, which {option('variable')} names. "
            + _contents(catalog, _candidates(catalog))
        )
    candidates = _candidates(catalog)
    if len(candidates) == 1:
        [(name, array)] = candidates.items()
        # Beside an unreadable entry, a real array is more likely to be positions or delays.
        if array.is_complex or not catalog.unreadable():
            return name, array
    problem = "several arrays could be" if candidates else "no array in it can be"
    raise ChannelFileError(f"{problem} the channels. {_contents(catalog, candidates)}")


def _contents(catalog: Catalog, candidates: dict[str, StoredArray]) -> str:
    if candidates:
        listed = [(name, str(array)) for name, array in candidates.items()]
        unreadable = bullet_list(catalog.unreadable())
        return f"Choose one:{choices('variable', listed)}" + (
            f"\nThese cannot be read:{unreadable}" if unreadable else ""
        )
    lines = [f"{name} {reason}." for name, reason in catalog.refused.items()]
    lines += [f"{name} is {array}, not a matrix." for name, array in catalog.arrays.items()]
    return f"It holds:{bullet_list(lines)}" if lines else "It holds nothing."


def _look_up(catalog: Catalog, variable: str) -> StoredArray | None:
    """Resolve a name, a name with * for numbers, or two of these as `real,imag`."""
    for name in (variable, _as_path(variable)):
        if name in catalog.arrays:
            return catalog.arrays[name]
        if name in catalog.refused:
            raise ChannelFileError(f"{name} {catalog.refused[name]}.")
    if name.count(",") == 1:
        real, imag = (_look_up(catalog, part.strip()) for part in name.split(","))
        if real is None or imag is None:
            return None
        if not _are_parts(real, imag):
            raise ChannelFileError(
                f"{option('variable')} {variable!r} must name a real and an imaginary part, both "
                f"real-valued and of one shape, but they are {real} and {imag}."
            )
        return pair(real, imag)
    return _stack_matches(catalog, name, [*catalog.arrays, *catalog.refused])


def _as_path(variable: str) -> str:
    """Accept MATLAB's `c(2).coeff` and `H{:,1}`, and HDF5's leading slash."""
    path = re.sub(
        r"[({]([0-9:*, ]+)[)}]",
        lambda index: "/" + index[1].replace(" ", "").replace(",", "/").replace(":", "*"),
        variable,
    )
    return path.replace(".", "/").strip().lstrip("/")


def _stack_matches(catalog: Catalog, pattern: str, names: list[str]) -> StoredArray | None:
    """Join the arrays that match, with a new leading axis for each *."""
    expression = re.compile("([0-9]+)(?![0-9])".join(map(re.escape, pattern.split("*"))))
    found = {
        tuple(map(int, match.groups())): name
        for name in names
        if (match := expression.fullmatch(name)) and catalog.refused.get(name) != EMPTY
    }
    if not found:
        return None
    for name in found.values():
        if name in catalog.refused:
            raise ChannelFileError(f"{name} {catalog.refused[name]}.")
    grid = tuple(len(set(numbers)) for numbers in zip(*found, strict=True))
    if math.prod(grid) != len(found):
        raise ChannelFileError(
            f"the {len(found)} arrays that match {pattern!r} do not fill a {list(grid)} grid. "
            f"Put a number in place of a * in {option('variable')}."
        )
    return stack([catalog.arrays[found[numbers]] for numbers in sorted(found)], grid)


def _are_parts(real: StoredArray, imag: StoredArray) -> bool:
    return real.shape == imag.shape and not (real.is_complex or imag.is_complex)


def _candidates(catalog: Catalog) -> dict[str, StoredArray]:
    """Every array, series of arrays and pair of parts that could well be the channels."""
    arrays = _with_pairs(_with_series(catalog))
    arrays = {name: array for name, array in arrays.items() if _long_axes(array) >= 2} or {
        name: array for name, array in arrays.items() if array.is_complex and len(array.shape) >= 2
    }
    # Each test narrows the field unless it would leave nothing.
    for is_likely in (
        lambda name, array: name.rpartition("/")[2].lower() not in _SIGNAL_NAMES,
        lambda name, array: array.is_complex or name.rpartition("/")[2] in ("h", "H"),
        lambda name, array: array.is_complex or _long_axes(array) >= 3 or name in ("h", "H"),
    ):
        arrays = {name: array for name, array in arrays.items() if is_likely(name, array)} or arrays
    return arrays


def _long_axes(array: StoredArray) -> int:
    return sum(length > 1 for length in array.shape[array.stacked_axes :]) + (
        array.stacked_axes if array.is_complex else 0
    )


def _with_series(catalog: Catalog) -> dict[str, StoredArray]:
    """The arrays, with those whose names differ only in numbers offered as one."""
    families = defaultdict(list)
    for name in (*catalog.arrays, *catalog.refused):
        families[tuple(_NUMBER.split(name)[::2])].append(name)
    arrays: dict[str, StoredArray] = {}
    for names in families.values():
        columns = zip(*map(_NUMBER.split, names), strict=True)
        pattern = "".join(column[0] if len(set(column)) == 1 else "*" for column in columns)
        series = _series(catalog, pattern, names)
        if series:
            arrays[pattern] = series
        # Cells and QuaDRiGa's mat_save number the parts of one whole. H1 and H2 may be unrelated.
        if not (series and re.search(r"/\*(/|$)|^channel_\*_", pattern)):
            arrays.update((name, catalog.arrays[name]) for name in names if name in catalog.arrays)
    return arrays


def _series(catalog: Catalog, pattern: str, names: list[str]) -> StoredArray | None:
    if len(names) < 2:
        return None
    try:
        series = _stack_matches(catalog, pattern, names)
    except ChannelFileError:
        return None
    # Only the number of paths, QuaDRiGa's third axis, may differ from user to user.
    paths = {series.stacked_axes + 2} if series and "coeff" in pattern.lower() else set()
    return series if series and series.padded_axes <= paths else None


def _with_pairs(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """The arrays, and each two whose names mark them as real and imaginary parts."""
    partners = [
        (name, name[: word.start()] + imag_word + name[word.end() :])
        for name in arrays
        for real_word, imag_word in _PART_WORDS
        if real_word in name
        for word in re.finditer(real_word, name)
    ]
    # numpy.savez(file, *paths.cfr(...)) leaves Sionna RT's two parts without names.
    if set(arrays) == {"arr_*", "arr_0", "arr_1"} and len(arrays["arr_0"].shape) == 6:
        partners.append(("arr_0", "arr_1"))
    return arrays | {
        f"{real},{imag}": pair(arrays[real], arrays[imag])
        for real, imag in partners
        if imag in arrays and _are_parts(arrays[real], arrays[imag])
    }
