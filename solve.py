"""Run `jels` from a checkout: `python solve.py --help`."""

from formulations.cli import start

if __name__ == "__main__":
    raise SystemExit(start())
