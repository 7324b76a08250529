"""Access to audio devices through PortAudio, for listening, playing and measuring.

`host` makes every PortAudio call, `listing` finds devices, `routing` picks their channels, and
`watchdog` keeps a stream running.
"""
