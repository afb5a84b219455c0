"""Error messages that serve the command line and Python alike."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_MAX_LINES = 12


class ChannelFileError(ValueError):
    """A problem that is already explained in the user's terms."""


def damaged(detail: str) -> ChannelFileError:
    return ChannelFileError(f"the file is truncated or damaged ({detail}). Copy or save it again.")


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Name the file in every error, and explain those that the format libraries raise."""
    try:
        yield
    except ChannelFileError as error:
        raise ValueError(printable(f"Channel file {path}: {error}")) from None
    except MemoryError:
        raise ValueError(
            f"Channel file {path}: it does not fit in memory. Save it as an uncompressed .npy "
            "file, which is read in pieces."
        ) from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise type(error)(f"Channel file {path}: {error.strerror or error}.") from None
        # zipfile, zlib, h5py and NumPy's header parser share no exception type for bad bytes.
        raise ValueError(printable(f"Channel file {path}: {damaged(str(error)[:200])}")) from error


def option(name: str) -> str:
    return f"--channel-{name} ({name}= in Python)"


def choices(name: str, values: Sequence[tuple[str, str]]) -> str:
    """Lines of (value, meaning), each an option that is ready to paste."""
    lines = bullet_list(
        f"--channel-{name} {shlex.quote(value)}   # {meaning}" for value, meaning in values
    )
    return f"{lines}\nIn Python, pass the same text, such as {name}={values[0][0]!r}."


def bullet_list(items: Iterable[str]) -> str:
    lines = list(items)
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES:] = [f"... and {len(lines) - _MAX_LINES} more"]
    return "".join(f"\n  {line}" for line in lines)


def count(number: int, singular: str, plural: str = "") -> str:
    return f"{number} {singular if number == 1 else plural or singular + 's'}"


def size(num_bytes: int) -> str:
    for unit, power in (("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if num_bytes >= 2**power:
            return f"{num_bytes / 2**power:.4g} {unit}"
    return f"{num_bytes} bytes"


def printable(text: str) -> str:
    """Keep control characters in a file's names away from the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
