"""Run the benchmarks that are named on the command line, or all of them."""

import importlib
import pkgutil
import sys

import mortbook as mb
import tools.bench


def main() -> None:
    modules = pkgutil.iter_modules(tools.bench.__path__)
    known = [module.name for module in modules if not module.name.startswith("_")]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(known)}.")
    missed = 0
    with mb.quiet():
        for name in sys.argv[1:] or known:
            for result in importlib.import_module(f"tools.bench.{name}").run():
                print(result, flush=True)
                missed += not result.met
    sys.exit(f"Targets missed: {missed}" if missed else 0)


if __name__ == "__main__":
    main()
