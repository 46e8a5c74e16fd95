"""The file format: JSON and arrays in a zip archive. Classes describe themselves to it."""

from pl_qnn.storage._archive import MAX_BYTES
from pl_qnn.storage._atomic import clear_leftovers, write_atomically
from pl_qnn.storage._codec import UsersCode, fingerprint, outline, register
from pl_qnn.storage._files import load, save
from pl_qnn.storage._pickles import Described
from pl_qnn.storage._probes import attempt, difference, probe_numbers, probe_rows

__all__ = ["load", "save"]
