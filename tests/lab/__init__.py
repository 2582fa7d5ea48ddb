"""Tests on a real kernel, in an emulated Debian guest. `docs/lab.md` describes them."""
