"""Other tools' files, and loading any file that a command may be given."""
