import sys

from flowrtt.cli import main

sys.exit(main())
