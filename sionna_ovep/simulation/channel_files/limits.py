"""The size limits. docs/channel-files.md states each of them."""

MIB = 2**20
GIB = 2**30

# Up to this size an array is loaded and checked whole. It also bounds the data behind one matrix.
IN_MEMORY_BYTES = 256 * MIB
# Compressed data has no cheap random access, so it is loaded whole up to this larger size.
DECOMPRESSED_BYTES = 2 * GIB
# The most that one read of a larger array fetches, unless a single matrix needs more.
PIECE_BYTES = 32 * MIB
# How many matrices of a larger array are checked and hashed on opening.
PROBED_MATRICES = 128

MATRIX_SIDE = 4096
AXES = 16
ENTRIES = 50_000
NESTING = 16
