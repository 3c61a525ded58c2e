//! The shared library of the Python package. Its module is `src/python` of the crate.

extern crate rsforest as _;
