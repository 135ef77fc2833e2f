import sys

from occontrol.cli import main

sys.exit(main())
