import sys

from pcmpc_ros.cli.main import main

sys.exit(main())
