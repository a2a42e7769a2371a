"""Reading and writing: velocity files, tables, session files and figures."""
