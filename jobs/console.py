"""The console in a container: `python jobs/console.py --host 0.0.0.0`."""

import os
import sys

from allocator.cli import main

if __name__ == "__main__":
    # Without one, the console would print its link, and a container's output is its log.
    if not os.environ.get("ALLOCATOR_CONSOLE_TOKEN"):
        sys.exit("Set ALLOCATOR_CONSOLE_TOKEN in .env, such as from `openssl rand -hex 24`.")
    main("console")
