"""A fitted density: the paper's kernel sum, and what any smooth density answers."""
