"""The File page: a recording's rooms, and the lines that are fitted into it."""
