"""Which of a table's rows are titles, which are its header, and where its data start.

A header is text above numbers. Without that, a site may have names above names, and a log ids above readings.
No row that could be data is skipped, and none that could be a header is read as data, without a warning.
"""
