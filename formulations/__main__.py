from formulations.cli import main

raise SystemExit(main())
