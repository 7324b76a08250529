"""The panel: a window with one page for each job, which draws the service's snapshots.

`window` puts it together. A page is a module or a folder here, and `widgets` has what they share.
"""
