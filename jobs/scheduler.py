"""The scheduler, for a process manager: `allocator serve`."""

from allocator.cli import main

if __name__ == "__main__":
    main("serve")
