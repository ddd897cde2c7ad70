"""This package reads tables in text files and workbooks, as people save them. Start at `reader`."""
