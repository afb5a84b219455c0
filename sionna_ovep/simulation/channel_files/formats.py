"""Tell a file's format from its first bytes, whatever its name, and list what it holds."""

import mmap
import os
import stat
from contextlib import ExitStack

from .hdf5 import list_hdf5
from .matlab5 import list_matlab5
from .messages import ChannelFileError
from .numpy_files import list_npy, list_npz
from .stored import Catalog

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The signature follows an optional user block, where MATLAB v7.3 puts its header.
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 21)))


def list_file(path: str, resources: ExitStack) -> Catalog:
    """The file's arrays, which can be read until `resources` is closed."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ChannelFileError("it is a folder, pipe or device. Give the path of one file.")
    if status.st_size == 0:
        raise ChannelFileError("the file is empty. Copy or save it again.")
    with open(path, "rb") as file:
        # Unmapped when the last array that views it is dropped.
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    head = bytes(content[:128])
    if head.startswith(b"\x93NUMPY"):
        return list_npy(content)
    if head.startswith(b"PK"):
        return list_npz(path, content, resources)
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return list_matlab5(content)
    if any(content[at : at + 8] == _HDF5_SIGNATURE for at in _HDF5_OFFSETS):
        return list_hdf5(path, content, resources)
    if head.startswith(b"\x80"):
        raise ChannelFileError(
            "it looks like a pickle, which is never loaded because loading can run code. "
            "Save the array with numpy.save."
        )
    raise ChannelFileError(
        "it is not a .npy, .npz, MATLAB (v5 to v7.3) or HDF5 file, or it is truncated: it starts "
        f"with {head[:24]!r}. Save it with numpy.save, or with save -v7 in MATLAB or Octave."
    )
