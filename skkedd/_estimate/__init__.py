"""The plain kernel estimate, and the questions that any smooth density answers."""
