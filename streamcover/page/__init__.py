"""The page at `/`. It is static files, which read the query API from the browser."""
