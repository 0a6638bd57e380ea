"""Each engine as the registry sees it: the jobs that it takes, and how it is set up and run for one."""
