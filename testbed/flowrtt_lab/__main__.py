import sys

from flowrtt_lab.cli import main

sys.exit(main())
