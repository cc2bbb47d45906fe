"""The audit as text, plots and a page. They read its tables, and nothing reads them."""
