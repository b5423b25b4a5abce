import sys

from dfgbas.cli.main import main

sys.exit(main())
