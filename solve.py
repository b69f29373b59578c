"""Run `jels` from a checkout: `python solve.py --help`."""

from formulations.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
