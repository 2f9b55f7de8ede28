"""The visitor's work on a page: opening, keeping, choosing from and saving their file.

    controls what a page holds and places. Start here.
    intake   the way in for files, and the browser's store of them
    choices  the controls for columns, range, transform, dropped rows, gaps and times
    summary  the line that says what a page is using of the work
    forms    their HTML

The server keeps no file from one visit to the next. The browser does, and a link names the file by
its digest, so a page that is opened, reloaded or gone back to asks the browser for it.
"""
