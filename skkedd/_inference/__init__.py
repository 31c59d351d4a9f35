"""What an estimate shows, and how sure that is: bands, tests, modes and ridges."""
