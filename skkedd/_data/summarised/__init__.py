"""A sample of which only a mergeable summary of bounded size is kept."""
