"""Reading the files in which people keep their tables, and writing a file that is safe in a spreadsheet."""
