"""All that runs in a gridpack or a process directory. It needs Python 3.6, and nothing else."""
