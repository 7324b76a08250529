"""Open Sound Control: sends estimates to reverb units, and receives commands and head poses.

`hub` connects the `sender` and the `listener` to the live service.
"""
