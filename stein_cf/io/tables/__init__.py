"""Tables in text files and workbooks, read as people save them. Start at `reader`."""
