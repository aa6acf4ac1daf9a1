"""For each kind of file, what its rows mean and which values are impossible."""
