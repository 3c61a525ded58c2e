"""Starts the `rsforest` command, which is in the native module.

This stands outside the package, whose import would cost every run NumPy's time and memory.
"""

import signal
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec


def main() -> None:
    package = find_spec("rsforest")
    spec = package and PathFinder.find_spec("rsforest._native", package.submodule_search_locations)
    if spec is None or spec.loader is None:
        sys.exit("error: the rsforest package is incomplete; install it again")
    native = module_from_spec(spec)
    spec.loader.exec_module(native)
    # Python's own handler would hold Ctrl-C back until the command has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    native.run_command(["rsforest", *sys.argv[1:]])
