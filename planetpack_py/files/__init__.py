"""Reading and writing: velocity files, tables, a journal's table and session files."""
