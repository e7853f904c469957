"""Starting and watching child processes, and counting the cores that they may use."""
