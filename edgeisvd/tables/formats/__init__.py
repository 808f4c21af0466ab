"""From a path to rows of text cells: archives, encodings, workbooks and files of records."""
