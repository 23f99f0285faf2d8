"""The steps by which ``regularize`` turns a table as people keep it into regular series."""
