"""What every other package needs: checks, warnings, array helpers and pickles."""
