from formulations.cli import start

raise SystemExit(start())
