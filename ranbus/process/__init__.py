"""Starting and watching child processes, and sharing out the cores, for all who need it."""
