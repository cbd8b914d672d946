"""Numbers, matrices and tables as text, LaTeX and HTML. Nothing here knows a class."""
