"""`python -m pcmpc_ros` is the `pcmpc` command."""

import sys

from pcmpc_ros.cli.main import main

sys.exit(main())
