"""Tables as users have them: from any library's frame to typed columns, and back."""
