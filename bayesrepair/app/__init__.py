"""Layer 7: the page in a browser. Clicks in, pages out, with no statistics and no reading rules.

The page is drawn on the server from one `Workspace`. A job is the very commands that the page
shows, run in a child process, so that it can be cancelled and its numbers are the command line's.
"""
